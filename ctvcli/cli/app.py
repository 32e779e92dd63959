"""The `ctv` command."""

import signal
import sys
from typing import Annotated

import typer

from ctvcli.cli import convert, denoise, evaluate, info, separate, simulate
from ctvcli.cli.display import Terminated
from ctvcli.version import __version__

app = typer.Typer(
    name="ctv",
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (denoise.denoise, info.info, convert.convert, evaluate.evaluate, separate.separate):
    app.command()(command)
simulators = typer.Typer(
    help="Make test data, and rerun the paper's recovery experiment.", no_args_is_help=True
)
for simulator in (simulate.cube, simulate.noise, simulate.phase):
    simulators.command()(simulator)
app.add_typer(simulators, name="simulate")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ctv {__version__}")
        raise typer.Exit


@app.callback()
def ctv(
    _version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Clean hyperspectral and multispectral cubes, and split video into background and foreground."""


def _terminate(*_: object) -> None:
    raise Terminated


def main() -> None:
    signal.signal(signal.SIGTERM, _terminate)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name that the terminal cannot spell must not stop a job
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="ctv")
