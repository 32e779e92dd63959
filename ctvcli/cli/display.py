"""Results to standard output, as text or JSON; notes and errors to standard error."""

import json
import math
import os
import sys
import textwrap
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, is_dataclass
from pathlib import Path
from typing import Any

import typer

from ctvcli.cli.progress import Meter, meter
from ctvcli.cli.signals import Stopped
from ctvcli.errors import CtvError, UsageError
from ctvcli.wording import printable


@dataclass(frozen=True)
class Display:
    as_json: bool
    quiet: bool
    verbose: bool

    def note(self, text: str) -> None:
        if not self.quiet:
            say(f"note: {text}")

    def result(
        self, record: Any, lines: Iterable[str], notes: Iterable[str] = (), *, asked: bool = False
    ) -> None:
        """`asked` marks text that is the point of the command, and so is shown even with -q."""
        for note in notes:
            self.note(note)
        if self.as_json:
            print(json.dumps({"status": "ok"} | _plain(record), allow_nan=False), flush=True)
        elif asked or not self.quiet:
            print(printable("\n".join(lines)), flush=True)

    def failure(self, error: Exception, subject: Path | None) -> str:
        """Returns what it said."""
        if self.verbose:
            traceback.print_exception(error)
        message = _explain(error, subject)
        say(f"error: {message}")
        if self.as_json:
            print(json.dumps({"status": "failed", "input": _plain(subject), "error": message}), flush=True)
        return message

    @contextmanager
    def running(self, label: str, subject: Path | None = None) -> Iterator[Meter]:
        """Show progress, and turn any failure into a sentence and an exit status."""
        try:
            with meter(printable(label), self.quiet, self.note) as progress:
                yield progress
        except Stopped as stop:
            say(" ".join(["Stopped. No unfinished output was left.", *getattr(stop, "__notes__", ())]))
            raise typer.Exit(stop.status) from None
        except (typer.Exit, BrokenPipeError):
            raise
        except Exception as error:
            self.failure(error, subject)
            raise typer.Exit(2 if isinstance(error, UsageError) else 1) from None


def say(message: str) -> None:
    """In a log, one line. On a terminal, broken between words."""
    text = printable(message).replace("\n", " ")
    if sys.stderr.isatty():
        columns = os.get_terminal_size(sys.stderr.fileno()).columns or 80
        text = textwrap.fill(text, columns - 1, break_long_words=False, break_on_hyphens=False)
    print(text, file=sys.stderr, flush=True)


def _explain(error: Exception, subject: Path | None) -> str:
    about = f" on {subject}" if subject else ""
    if isinstance(error, CtvError):
        message = str(error)
    elif isinstance(error, MemoryError):
        message = f"Memory ran out{about}. Close other programs, or give a smaller --ram."
    elif isinstance(error, OSError) and error.filename:
        message = f"{error.filename}: {error.strerror}."
    else:
        message = (
            f"ctv failed{about} ({type(error).__name__}: {error}). Run again with -v and report what it "
            "prints."
        )
    return " ".join([message, *getattr(error, "__notes__", ())])


def _plain(value: Any) -> Any:
    """Strict JSON has no NaN or infinity; both become null."""
    if is_dataclass(value) and not isinstance(value, type):
        return _plain(asdict(value))
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def table(rows: Mapping[str, object]) -> list[str]:
    """Labelled lines; a row with nothing to say is left out."""
    shown = {label: value for label, value in rows.items() if value}
    width = max(map(len, shown), default=0)
    return [
        f"  {'' if number else label:<{width}}  {line}"
        for label, value in shown.items()
        for number, line in enumerate(str(value).split("\n"))
    ]
