"""Numbers and text as messages spell them."""

import re
from collections.abc import Sequence
from itertools import groupby


def ranges(numbers: Sequence[int]) -> str:
    """As --bands takes them: 1-3,7."""
    runs = [
        [number for _, number in run]
        for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    ]
    return ",".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)


def numbered(noun: str, numbers: Sequence[int]) -> str:
    """As in "band 4" or "bands 1-3,7"."""
    return f"{noun}{'s' * (len(numbers) > 1)} {ranges(numbers)}"


def first_few(names: Sequence[str], most: int = 20) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def printable(text: str) -> str:
    """Text from a file must not steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)


def quoted(path: object) -> str:
    """A file's name as any shell takes it."""
    return f'"{path}"' if " " in str(path) else str(path)
