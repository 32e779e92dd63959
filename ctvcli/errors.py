"""Failures that the user can mend. Their text names the file, the cause and what to do."""


class CtvError(ValueError):
    """A job cannot be done with this input or output."""


class UsageError(CtvError):
    """The options are wrong in themselves, whatever the files hold."""
