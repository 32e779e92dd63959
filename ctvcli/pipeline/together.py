"""Opens files that are to be compared, under one set of reading options."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from ctvcli.errors import VariableError
from ctvcli.formats.source import ReadOptions

Opened = TypeVar("Opened")


def open_together(
    opener: Callable[[Path, ReadOptions], AbstractContextManager[Opened]],
    paths: Sequence[Path],
    read: ReadOptions,
    other_variable: str | None,
    stack: ExitStack,
) -> list[Opened]:
    """--var serves whichever files have such an array, unless --other-var names one for all but the first."""
    opened, refusals = [], []
    for place, path in enumerate(paths):
        if place:
            read = replace(read, stack=())
        if place and other_variable:
            opened.append(stack.enter_context(opener(path, replace(read, variable=other_variable))))
            continue
        try:
            opened.append(stack.enter_context(opener(path, read)))
        except VariableError as refusal:
            refusals.append(refusal)
            opened.append(stack.enter_context(opener(path, replace(read, variable=None))))
    if len(refusals) == (1 if other_variable else len(paths)):
        raise refusals[-1]
    return opened
