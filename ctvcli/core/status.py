"""What each value is, as one uint8 beside it; and the bits of --flags, which are a view of that."""

import numpy as np

from ctvcli.arrays import Mask, Statuses


class Status:
    """Values from `LOST` on take no part in any estimate."""

    MEASURED = np.uint8(0)
    ALONE_AT_LIMIT = np.uint8(1)  # near the truth, or an impulse; as recorded unless it proves to be one
    IMPULSE = np.uint8(2)  # the one status that the method sets
    LOST = np.uint8(3)  # in a dead line or a dropout
    KNOWN_BAD = np.uint8(4)  # by --repair
    MISSING = np.uint8(5)
    FILL = np.uint8(6)  # missing, under a number that nothing declares
    AT_LIMIT = np.uint8(7)  # saturated or clipped, and so censored
    PAINTED = np.uint8(8)  # in a region of one spectrum, which has no noise
    EXCLUDED = np.uint8(9)  # by a mask or as a bad band; in a result, any other value that is as recorded


IMPULSE, PATTERN, LOST, FILLED, RARE, PASSED, LIMIT = 1, 2, 4, 8, 16, 32, 64

# A word for each, as the CF conventions want them, and a phrase.
MEANINGS = {
    IMPULSE: ("impulse", "an impulse, replaced"),
    PATTERN: ("stripe_or_interference", "a stripe or interference of over half the noise, removed"),
    LOST: ("dead_or_dropped", "dead or dropped, replaced"),
    FILLED: ("filled", "missing, filled in"),
    RARE: ("rare_feature", "kept as a rare feature"),
    PASSED: ("passed_through", "passed through"),
    LIMIT: ("at_limit", "at a limit of the sensor or product, and as recorded"),
}

# By the status in a result, where whatever is still `MISSING` or `FILL` has been filled in.
_FLAGS = np.array(
    [0, PASSED | LIMIT, IMPULSE, LOST, LOST, FILLED, FILLED, PASSED | LIMIT, PASSED, PASSED], np.uint8
)


def flags_of(status: Statuses) -> Statuses:
    return _FLAGS.take(status) if status.any() else np.zeros_like(status)


def last_filled(inpaint: bool) -> np.uint8:
    """Values from `IMPULSE` up to this status are replaced by their predictions."""
    return Status.FILL if inpaint else Status.KNOWN_BAD


def mark(status: Statuses, kind: np.uint8, where: Mask) -> None:
    """The first rule that claims a value keeps it."""
    np.copyto(status, kind, where=where & (status == Status.MEASURED))


def declare(absent: Mask, exclude: Mask | None, repair: Mask | None, *, along_track: bool) -> Statuses | None:
    """What the analyst's masks say. Bad elements `along_track` spare the pixels that are wholly `absent`."""
    if exclude is None and repair is None:
        return None
    status = np.zeros(absent.shape, np.uint8)
    if exclude is not None:
        mark(status, Status.EXCLUDED, exclude)
    if repair is not None:
        mark(status, Status.KNOWN_BAD, repair & ~absent.all(2, keepdims=True) if along_track else repair)
    return status
