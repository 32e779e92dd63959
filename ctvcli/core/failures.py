"""The safety net under the searches for artefacts: a readable cube gets a result even if one fails."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from ctvcli.errors import CtvError

# The tests set this, so that a failure is seen and mended.
NO_SAFETY_NET = "CTV_NO_SAFETY_NET"


@contextmanager
def safety_net(sought: str, failed: list[str]) -> Iterator[None]:
    """If the block fails numerically, add what it `sought` to `failed` and go on.

    NumPy's `LinAlgError` is a `ValueError`, and NaN or an empty selection ends in the others.
    """
    try:
        yield
    except (ArithmeticError, IndexError, ValueError) as error:
        if isinstance(error, CtvError) or os.environ.get(NO_SAFETY_NET):
            raise
        failed.append(sought)


def explain(sought: str) -> str:
    return f"The search for {sought} failed numerically, so any that there are stay in the result."
