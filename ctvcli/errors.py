"""Failures that the user can mend. Their text names the file, the cause and what to do."""

import sys


class CtvError(ValueError):
    """A job cannot be done with this input or output."""


class UsageError(CtvError):
    """The options are wrong in themselves, whatever the files hold."""


class VariableError(CtvError):
    """The file has no array of the name that was asked for."""


def missing_extra(purpose: str, extra: str) -> CtvError:
    return CtvError(
        f"{purpose} needs ctv's \"{extra}\" extra. In ctv's source folder, run: "
        f'{sys.executable} -m pip install ".[{extra}]"'
    )
