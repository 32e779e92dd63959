"""--product: one of the products, archives, folders or cubes that something holds."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

from ctvcli.errors import CtvError
from ctvcli.wording import first_few

Choice = TypeVar("Choice")
Named = Sequence[tuple[str, Choice]]


def matching(named: Named[Choice], text: str | None) -> Named[Choice]:
    """A whole name wins over those that it is a part of. With no text, all match."""
    wanted = (text or "").casefold()
    whole = [each for each in named if wanted == each[0].casefold()]
    return whole or [each for each in named if wanted in each[0].casefold()]


def chosen(holder: Path, named: Named[Choice], text: str | None) -> Choice:
    fitting = matching(named, text)
    if len(fitting) == 1:
        return fitting[0][1]
    names = first_few([name for name, _ in fitting or named])
    if not fitting:
        raise CtvError(f'--product "{text}" is in the name of no product in {holder}. It holds: {names}.')
    which = f' with "{text}" in their names' if text else ""
    raise CtvError(
        f"{holder} holds {len(fitting)} products{which}: {names}. Choose one with --product and a part of "
        "its name."
    )
