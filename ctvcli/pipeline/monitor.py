"""How a running job talks to whoever started it."""

from typing import Protocol


class Monitor(Protocol):
    def __call__(self, share: float) -> None:
        """The share of the work that is done, from 0 to 1."""

    def announce(self, note: str) -> None:
        """Something that the user should know now, rather than when the job ends."""
