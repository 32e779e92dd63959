"""The `ctv` command."""

import gc
import os
import shutil
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from ctvcli.cli import signals
from ctvcli.cli.help import Command, Group
from ctvcli.version import __version__

# Each is a module here, with a function of the same name, or else one for each of its `SUBCOMMANDS`.
COMMANDS = ("info", "denoise", "survey", "evaluate", "convert", "separate", "simulate")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ctv {__version__}")
        raise typer.Exit


def ctv(
    _version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Clean hyperspectral and multispectral cubes, and split video into background and foreground.

    ctv writes ENVI, GeoTIFF, HDF5, netCDF and MAT files, reads those and many more, and keeps their
    wavelengths and their place on the map. For the options of a command, run: ctv COMMAND --help
    """


def build_app(names: Sequence[str] = COMMANDS) -> typer.Typer:
    width = min(100, max(30, shutil.get_terminal_size().columns - 2))
    app = typer.Typer(
        name="ctv",
        cls=Group,
        callback=ctv,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        no_args_is_help=True,
        context_settings={"help_option_names": ["-h", "--help"], "terminal_width": width},
    )
    for name in names:
        module = import_module(f"ctvcli.cli.{name}")
        if hasattr(module, "SUBCOMMANDS"):
            group = typer.Typer(cls=Group, help=module.__doc__, no_args_is_help=True, rich_markup_mode=None)
            for function in module.SUBCOMMANDS:
                group.command(cls=Command)(function)
            app.add_typer(group, name=name)
        else:
            app.command(cls=Command)(getattr(module, name))
    return app


def main() -> None:
    signals.install()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name that the terminal cannot spell must not stop a job
            stream.reconfigure(errors="backslashreplace")
    # ctv runs threads of its own, and BLAS's would only spin. Apple's Accelerate can be told only before it
    # loads.
    for name in ("OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Starting up is mostly imports: load only the command asked for, and spare them the collector's passes.
    gc.set_threshold(100_000)
    # A thread that comes back from NumPy waits this long, rather than 5 ms, for one that is running Python.
    sys.setswitchinterval(2e-4)
    try:
        build_app([name for name in sys.argv[1:2] if name in COMMANDS] or COMMANDS)(prog_name="ctv")
    except signals.Stopped as stop:  # before or after the job itself
        sys.exit(stop.status)
    finally:
        gc.freeze()
