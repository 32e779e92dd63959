"""Writes the man pages from the command's own help: python man/generate.py"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from typer import Context
from typer.main import get_command

from ctvcli import __version__
from ctvcli.cli.app import build_app
from ctvcli.cli.examples import EXAMPLES
from ctvcli.cli.help import EXIT_CODES, first_paragraph, option_groups


def escaped(text: str) -> str:
    text = " ".join(text.split()).replace("\\", r"\e").replace("-", r"\-").replace("'", r"\(aq")
    return r"\&" + text if text.startswith(".") else text


def commands(command: Any, path: str) -> Iterator[tuple[str, Any]]:
    yield path, command
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, f"{path} {name}")


def page(path: str, command: Any, others: list[str]) -> str:
    context, name = Context(command, help_option_names=["-h", "--help"]), path.replace(" ", "-")
    lines = [f'.TH {name.upper()} 1 "" "ctv {__version__}" "ctv manual"', ".nh", ".ad l", ".SH NAME"]
    lines += [escaped(f"{name} - {first_paragraph(command)}"), ".SH SYNOPSIS", f".B {path}"]
    lines += [escaped(" ".join(command.collect_usage_pieces(context))), ".SH DESCRIPTION"]
    for paragraph in command.help.split("\n\n"):
        lines += [escaped(paragraph), ".PP"]
    lines.pop()
    children = [(child, first_paragraph(each)) for child, each in getattr(command, "commands", {}).items()]
    for title, rows in ({"Commands": children} | option_groups(command, context)).items():
        lines += [f".SH {escaped(title.upper())}"] * bool(rows)
        for term, text in rows:
            lines += [".TP", rf"\fB{escaped(term)}\fR", escaped(text)]
    lines.append(".SH EXAMPLES")
    for purpose, line in EXAMPLES[path]:
        lines += [".TP 4", escaped(purpose) + ":", rf"\fB{escaped(line)}\fR"]
    lines.append(".SH EXIT STATUS")
    for code, meaning in EXIT_CODES.items():
        lines += [".TP", f".B {code}", escaped(meaning)]
    lines += [
        ".SH SEE ALSO",
        ", ".join(rf"\fB{escaped(other.replace(' ', '-'))}\fR(1)" for other in others if other != path),
    ]
    return "\n".join(lines) + "\n"


def pages() -> dict[str, str]:
    every = dict(commands(get_command(build_app()), "ctv"))
    return {
        f"{path.replace(' ', '-')}.1": page(path, command, list(every)) for path, command in every.items()
    }


if __name__ == "__main__":
    for file_name, text in pages().items():
        Path(__file__).with_name(file_name).write_text(text, encoding="utf-8", newline="\n")
