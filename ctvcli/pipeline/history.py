"""The record, kept in every output, of what ctv has done to a cube."""

import json
from contextlib import suppress
from typing import Any

from ctvcli.version import __version__


def steps(history: str | None) -> list[dict[str, Any]]:
    """What ctv has done to a cube, oldest first. A record that someone has damaged is passed over."""
    with suppress(ValueError, TypeError):
        return [step for step in json.loads(history or "[]") if isinstance(step, dict)]
    return []


def with_step(history: str | None, command: str, **settings: Any) -> str:
    return json.dumps(
        [*steps(history), {"program": "ctv", "version": __version__, "command": command, **settings}]
    )
