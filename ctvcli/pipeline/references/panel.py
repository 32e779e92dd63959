"""The white panel's reflectance: a number, or its maker's table."""

import codecs
import re
from pathlib import Path

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.errors import CtvError, UsageError
from ctvcli.formats.source import Source
from ctvcli.formats.units import spectral_fields
from ctvcli.wording import ranges

# A reflectance factor may pass 1 a little. Above this it is in percent.
_BRIGHTEST = 1.5
# A table at 0.1 nm from the ultraviolet to the thermal is far smaller.
_MOST_BYTES = 2**23
# A band may lie this many nm beyond the table's end, and takes the last value.
_REACH = 10
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)


def parse_panel(text: str) -> float | Path:
    number = text.strip().removesuffix("%").strip().replace(",", ".")
    if not _NUMBER.fullmatch(number):
        return Path(text)
    value = float(number) / (100 if "%" in text else 1)
    if not 0 < value <= _BRIGHTEST:
        raise UsageError(
            f"--panel takes a reflectance above 0 and up to {_BRIGHTEST}, such as 0.99 or 99%, or a file; "
            f'not "{text}".'
        )
    return value


def panel_by_band(path: Path, scene: Source) -> tuple[Floats, tuple[str, ...]]:
    """The table, interpolated linearly at the scene's wavelengths; and notes."""
    table, lines, notes = _table(path)
    if scene.cube.wavelengths is None:
        raise CtvError(
            f"{path} gives the panel by wavelength, but {scene.name} lists no wavelengths. Give --panel one "
            "number, such as 0.99."
        )
    wanted = np.array(scene.cube.wavelengths)
    good = wanted[np.array(scene.cube.good_bands or np.ones(len(wanted)), bool)]

    def covered(centres: Floats) -> int:
        return int(((good >= centres.min() - _REACH) & (good <= centres.max() + _REACH)).sum())

    # The wavelengths are in whichever column covers more of the bands.
    centres, values = max(
        ((_nanometres(table[:, 0]), table[:, 1]), (_nanometres(table[:, 1]), table[:, 0])),
        key=lambda order: covered(order[0]),
    )
    if (wrong := ~(centres > 0)).any():
        raise CtvError(f"Line {lines[int(wrong.argmax())]} of {path} has no wavelength above 0. Correct it.")
    if covered(centres) < len(good):
        raise CtvError(
            f"{path} covers {centres.min():g} to {centres.max():g} nm, but {scene.name} has bands from "
            f"{good.min():g} to {good.max():g} nm. Give a table that covers them, or leave the others out "
            "with --bands."
        )
    if percent := bool(np.median(values) > _BRIGHTEST):
        notes += (f"{path} is read as percent, since its values reach {values.max():g}.",)
    shares, (known, each) = values / (100 if percent else 1), np.unique(centres, return_inverse=True)
    result = np.interp(wanted, known, np.bincount(each, shares) / np.bincount(each))
    if (wrong := ~((result > 0) & (result <= _BRIGHTEST))).any():
        row = int(
            np.where((shares > 0) & (shares <= _BRIGHTEST), np.inf, abs(centres - wanted[wrong][0])).argmin()
        )
        raise CtvError(
            f"Line {lines[row]} of {path} gives a reflectance of {shares[row]:g} at {centres[row]:g} nm, "
            f"where it should be above 0 and up to {_BRIGHTEST}. Correct it."
        )
    return result, notes


def _nanometres(listed: Floats) -> Floats:
    return np.array(spectral_fields(listed.tolist(), None, None).get("wavelengths") or listed)


def _table(path: Path) -> tuple[Floats, list[int], tuple[str, ...]]:
    """(entries, 2), the line of each, and notes. Lines that do not start with two numbers are passed over."""
    texts = dict(enumerate(_text(path).splitlines(), 1))
    found = {line: row for line, text in texts.items() if len(row := _numbers(text)) >= 2}
    rows, lines = list(found.values()), list(found)
    if len(rows) == 2 and len(rows[0]) == len(rows[1]) > 3:  # a row of wavelengths, and one of values
        rows, lines = [list(pair) for pair in zip(*rows, strict=True)], lines[1:] * len(rows[0])
    if len(rows) < 2:
        raise CtvError(
            f"{path} is not a table for --panel. It needs two lines or more, each of a wavelength and a "
            "reflectance, as in: 400, 0.985"
        )
    numbered = all(len(row) > 2 and row[0] == rows[0][0] + n for n, row in enumerate(rows))
    first = int(numbered and rows[0][0] in (0, 1))
    table = np.array([row[first : first + 2] for row in rows])
    if (wrong := ~np.isfinite(table).all(1)).any():
        raise CtvError(f"Line {lines[int(wrong.argmax())]} of {path} holds too large a number. Correct it.")
    skipped = [
        line
        for line, text in texts.items()
        if line not in found
        and (_numbers(text) or (lines[0] < line < lines[-1] and re.search(r"\w", text.partition("#")[0])))
    ]
    note = (
        f"In {path}, these lines hold no wavelength and reflectance, and are passed over: {ranges(skipped)}."
    )
    return table, lines, (note,) * bool(skipped)


def _text(path: Path) -> str:
    if not path.is_file():
        raise CtvError(f"--panel takes a number, such as 0.99, or a text file, and {path} is neither.")
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise CtvError(f"{path} cannot be read: {error.strerror}.") from error
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if len(content) > _MOST_BYTES or (b"\0" in content and not wide):
        raise CtvError(f"{path} is not a text table for --panel. Save the wavelengths and values as CSV.")
    return content.decode("utf-16" if wide else "utf-8-sig", "replace")


def _numbers(line: str) -> list[float]:
    """Those that a line starts with. Commas part its fields only if nothing else does."""
    line = re.sub(r"\s*(%|nm\b)", "", line.partition("#")[0]).strip()
    line = re.sub(r'"(\d+),(\d+)"', r"\1.\2", line).replace('"', "")
    if re.search(r";|\d\s+[-+.\d]", line) and "." not in line:
        line = re.sub(r"(?<=\d),(?=\d)", ".", line)
    numbers = []
    for field in re.split(r"[\s,;|]+", line.lstrip(",;| \t")):
        if not _NUMBER.fullmatch(field):
            break
        numbers.append(float(field))
    return numbers
