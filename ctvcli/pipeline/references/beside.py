"""References that lie beside a scene under their usual names. They get a note, and are never used unasked."""

import re
from contextlib import suppress
from pathlib import Path

from ctvcli.formats.source import Source
from ctvcli.pipeline.history import has_references
from ctvcli.pipeline.references.calibration import References
from ctvcli.wording import quoted

# Specim's names, then Headwall's.
_USUAL = re.compile(r"(dark|white|whitedark)(?:ref_|reference)", re.IGNORECASE)
_NO_CUBES = (".png", ".jpg", ".xml", ".log", ".txt", ".csv", ".ovr", ".sta")


def unused_references(path: Path, scene: Source, given: References) -> tuple[str, ...]:
    if _USUAL.match(path.name) or has_references(scene.cube.history):
        return ()
    found: dict[str, list[Path]] = {"dark": [], "white": [], "white_dark": []}
    with suppress(OSError):
        for each in path.parent.iterdir():
            if (match := _USUAL.match(each.name)) and each.suffix.lower() not in _NO_CUBES:
                found[match[1].lower().replace("whitedark", "white_dark")].append(each)

    def preference(each: Path) -> tuple[bool, bool, str]:
        return each.stem.partition("_")[2] != path.stem, each.suffix.lower() != ".hdr", each.name

    named = {kind: min(paths, key=preference) for kind, paths in found.items() if paths}
    if "white" not in named:
        named.pop("white_dark", None)
    words = [
        f"--{kind.replace('_', '-')} {quoted(each)}"
        for kind, each in named.items()
        if getattr(given, kind) is None
    ]
    if not words:
        return ()
    aim = "For reflectance" if "white" in named or given.white else "To take off the dark level"
    return (f"Reference frames beside {path.name} were not used. {aim}, add {' '.join(words)}",)
