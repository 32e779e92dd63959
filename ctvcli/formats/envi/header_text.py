"""The text of an ENVI header: keys and values, however they were saved.

`spectral`'s parser is not used: it refuses several encodings and misreads some spellings silently.
"""

import codecs
import math
import re
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from ctvcli.errors import CtvError
from ctvcli.formats.texts import STRAY_BYTES, recoded

# A header of a thousand bands with every list filled in is about 100 KB.
MAX_HEADER_BYTES = 16 * 2**20
# GDAL silently drops a key, and all after it, at a line of about 10,000 characters.
_LINE_WIDTH = 200
_LONGEST_LINE = 8000
# Headwall gives the exposure only in a comment.
_KEPT_COMMENT = re.compile(r"^[ \t]*;[ \t]*(exposure \(ms\))[ \t]*=(.*)", re.IGNORECASE | re.MULTILINE)


def decode(raw: bytes) -> str:
    """Text from UTF-8, UTF-16 (marked or not) or a Windows code page, with plain line ends."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", "replace")
    elif 0 in raw[:2]:
        text = raw.decode("utf-16-le" if raw[0] else "utf-16-be", "replace")
    else:
        text = recoded(raw)
    return re.sub(r"\r+\n?", "\n", text).rstrip("\0\x1a")


def read_text(path: Path) -> str:
    if path.stat().st_size > MAX_HEADER_BYTES:
        raise CtvError(f"{path} is past the limit of {MAX_HEADER_BYTES // 2**20} MB for a header.")
    return decode(path.read_bytes())


def encoding_notes(path: Path) -> tuple[str, ...]:
    raw = path.read_bytes()
    if 0 not in raw[:4] and STRAY_BYTES.search(raw.decode("utf-8", "surrogateescape")):
        return (
            f"{path.name} is not UTF-8, so it is read as Windows-1252. If its names look wrong, save it "
            "as UTF-8.",
        )
    return ()


def list_items(value: str) -> list[str]:
    """The items of "{a, b}", empty ones included."""
    return [item.strip() for item in unbraced(value).split(",")]


def unbraced(value: str) -> str:
    return value[1:-1].strip() if value.startswith("{") and value.endswith("}") else value


def to_number(text: str) -> float:
    return float(text.replace("\N{MINUS SIGN}", "-").replace(",", "."))


@dataclass(frozen=True)
class Header:
    """Values by lower-case key, braces kept. A key with an empty value counts as absent."""

    path: Path
    values: Mapping[str, str]

    def text(self, key: str) -> str | None:
        return unbraced(self.values.get(key, "")) or None

    def number(self, key: str) -> float | None:
        text = self.text(key)
        if text is None or text.lower() == "none":  # as Python scripts write it
            return None
        text = _without_comment(text)
        try:
            return int(text) if re.fullmatch(r"[+-]?\d{1,20}", text) else to_number(text)
        except ValueError:
            raise self.fault(key, "is not a number") from None

    def integer(self, key: str, default: int | None = None) -> int:
        number = self.number(key)
        if number is None:
            if default is None:
                raise CtvError(f'{self.path} has no "{key}". Add the line "{key} = ..." to it.')
            return default
        if not math.isfinite(number) or number != int(number) or number < 0:
            raise self.fault(key, "is not a whole number of 0 or more")
        return int(number)

    def keyword(self, key: str) -> str:
        return _without_comment(self.text(key) or "").lower()

    def numbers(self, key: str, count: int) -> tuple[float, ...] | None:
        """A list that should have `count` numbers, which tells decimal commas from separators."""
        text = self.text(key)
        if text is None:
            return None
        items = [item for item in re.split(r"[,;\s]+", text) if item]
        if len(items) != count:
            spaced = [item.strip(",") for item in re.split(r"[;\s]+", text) if item.strip(",")]
            if len(spaced) == count and all(item.count(",") <= 1 for item in spaced):
                items = spaced
            elif len(items) == 2 * count and "." not in text and not re.search(r",\s", text):
                items = [f"{whole}.{part}" for whole, part in zip(items[::2], items[1::2], strict=True)]
        try:
            return tuple(to_number(item) for item in items) or None
        except ValueError:
            raise self.fault(key, "is not a list of numbers") from None

    def fault(self, key: str, problem: str) -> CtvError:
        value = " ".join(self.values.get(key, "").split())
        shown = value if len(value) <= 60 else value[:57] + "..."
        return CtvError(f'In {self.path}, "{key} = {shown}" {problem}. Correct that line.')


def _without_comment(text: str) -> str:
    return re.split(r"[;#]", text, maxsplit=1)[0].strip().strip("\"'")


def parse(path: Path, text: str) -> Header:
    values = {key.lower(): value.strip() for key, value in _KEPT_COMMENT.findall(text)}
    lines = (line.strip() for line in text.split("\n") if not line.lstrip().startswith(";"))
    key = ""
    for line in lines:
        if line.startswith("{") and key and not values[key]:
            value = line  # the list opens on the line after its key
        elif "=" in line and not line.startswith("#"):
            name, value = (part.strip() for part in line.split("=", 1))
            key = " ".join(name.lower().split())
            if value.startswith('"{') and value.endswith('}"'):
                value = value[1:-1]
        else:
            continue
        if value.startswith("{"):
            parts, depth = [value], value.count("{") - value.count("}")
            while depth > 0 and not parts[-1].endswith("}"):
                part = next(lines, None)
                if part is None:
                    raise CtvError(f'In {path}, the "{{" after "{key}" is never closed. It may be cut short.')
                parts.append(part)
                depth += part.count("{") - part.count("}")
            value = "\n".join(parts)
            value = value[: value.rindex("}") + 1]
        values[key] = value
    return Header(path, {key: value for key, value in values.items() if key})


def braced(text: str) -> str:
    """Free text as one value: nothing in it can close the braces, or be taken for a comment."""
    text = re.sub(r"[^\S\n]|[\x00-\x08\x0e-\x1f]", " ", text).translate(str.maketrans("{}", "()"))
    lines = [
        piece
        for line in text.split("\n")
        for piece in (textwrap.wrap(line, _LINE_WIDTH) if len(line) > _LONGEST_LINE else [line])
    ]
    return "{" + re.sub(r"\n\s*;", " ;", "\n".join(lines)) + "}"


def listed(items: Iterable[object]) -> str:
    """A list as one value. ENVI cannot escape a comma, so one inside an item becomes a semicolon."""
    lines = [""]
    for item in items:
        if len(lines[-1]) > _LINE_WIDTH:
            lines.append("")
        lines[-1] += " ".join(str(item).split()).replace(",", ";") + ", "
    return braced("\n".join(line.rstrip() for line in lines).removesuffix(","))


def render(values: Mapping[str, object]) -> str:
    lines = ["ENVI"]
    for key, value in values.items():
        text = str(value)
        if re.search(r"^\s*\{|[\x00-\x1f]", text) or len(text) > _LONGEST_LINE:
            text = braced(unbraced(text))
        elif "{" in text:
            text = braced(text)
        lines.append(f"{' '.join(re.sub(r'[={};]', ' ', key).split())} = {text}")
    return "\n".join(lines) + "\n"
