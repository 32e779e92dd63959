"""Help in plain text: options in groups, then examples. It has no colour, and wraps to the terminal."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

from ctvcli.cli.examples import EXAMPLES

EXIT_CODES = {
    0: "success",
    1: "a job failed",
    2: "wrong usage",
    129: "stopped by a closed terminal",
    130: "stopped by Ctrl-C",
    143: "stopped by SIGTERM",
}

# A command with many options lists these first, and those of the `SPECIALIST` group last.
_COMMON = {"denoise": ("report", "bad_bands", "overwrite", "ram", "as_json")}
SPECIALIST = "Other methods"


def option_groups(command: Any, context: Any) -> dict[str, list[tuple[str, str]]]:
    """Each group's options, as they are typed, with their help."""
    groups: dict[str, list[tuple[str, str]]] = {}
    for parameter in command.get_params(context):
        text = parameter.help or ""
        if parameter.param_type_name == "argument":
            group, term = "Arguments", parameter.metavar
        else:
            group, term = (
                getattr(parameter, "rich_help_panel", None) or "Options",
                ", ".join(sorted(parameter.opts, key=len)),
            )
            group = "Options" if parameter.name in _COMMON.get(command.name, ()) else group
            term += "" if parameter.is_flag else f" {parameter.metavar}"
            text += " Required." if parameter.required else ""
        groups.setdefault(group, []).append((term, text))
    if command.name not in _COMMON:
        return groups
    first = {"Arguments": groups.pop("Arguments"), "Options that most runs need": groups.pop("Options")}
    return first | dict(sorted(groups.items(), key=lambda group: group[0] == SPECIALIST))


def _write_options(command: Any, context: Any, formatter: Any) -> None:
    for title, rows in option_groups(command, context).items():
        with formatter.section(title):
            formatter.write_dl(rows, col_max=24 if formatter.width > 60 else 4)


def _write_examples(context: Any, formatter: Any) -> None:
    with formatter.section("Examples"):
        for place, (purpose, line) in enumerate(EXAMPLES[context.command_path]):
            formatter.write("\n" * bool(place))
            formatter.write_text(purpose + ":")
            formatter.write(f"    {line}\n")  # never wrapped, so that it can be pasted


class Command(TyperCommand):
    def collect_usage_pieces(self, _context: Any) -> list[str]:
        required = [p for p in self.params if p.required]
        return [*(f"{'-o ' * (p.param_type_name == 'option')}{p.metavar}" for p in required), "[OPTIONS]"]

    def format_options(self, context: Any, formatter: Any) -> None:
        _write_options(self, context, formatter)

    def format_epilog(self, context: Any, formatter: Any) -> None:
        _write_examples(context, formatter)


class Group(TyperGroup):
    def format_options(self, context: Any, formatter: Any) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, first_paragraph(command)) for name, command in self.commands.items()])
        _write_options(self, context, formatter)

    def format_epilog(self, context: Any, formatter: Any) -> None:
        _write_examples(context, formatter)


def first_paragraph(command: Any) -> str:
    return " ".join(command.help.split("\n\n")[0].split())
