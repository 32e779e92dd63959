"""The record, kept in every output, of what ctv has done to a cube."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from ctvcli.formats.source import ReadOptions, Source, spell_axes
from ctvcli.pipeline.fingerprint import fingerprint
from ctvcli.version import __version__


def steps(history: str | None) -> list[dict[str, Any]]:
    """What ctv has done to a cube, oldest first. A record that someone has damaged is passed over."""
    with suppress(ValueError, TypeError):
        return [step for step in json.loads(history or "[]") if isinstance(step, dict)]
    return []


def has_references(history: str | None) -> bool:
    """Whether dark or white references have been applied."""
    return any(step.get("references") for step in steps(history))


def with_step(history: str | None, command: str, **settings: Any) -> str:
    return json.dumps(
        [*steps(history), {"program": "ctv", "version": __version__, "command": command, **settings}]
    )


def origin(path: Path, source: Source, read: ReadOptions) -> dict[str, Any]:
    """Which file was read, and how. Bands are ranges from 1, and a window is as --window takes it."""
    window = source.cut[0] if source.cut else None
    nodata = "none" if read.ignore_nodata else None if read.nodata is None else str(read.nodata)
    return {
        "input": path.name,
        "input_bytes": sum(file.stat().st_size for file in source.files if file.is_file()),
        "input_fingerprint": fingerprint(path, read),
        "stack": [each.name for each in read.stack] or None,
        "shape": source.shape,
        "var": source.dataset,
        "axes": read.axes and spell_axes(read.axes),
        "bands": read.bands,
        "bad_bands": read.bad_bands,
        "window": window and window.as_option,
        "nodata": nodata,
    } | {key: value for key, value in (("product", read.product), ("resolution", read.resolution)) if value}
