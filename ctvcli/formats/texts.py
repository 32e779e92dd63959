"""Text whose encoding is not stated."""

import re

STRAY_BYTES = re.compile("[\udc80-\udcff]+")


def recoded(text: str | bytes) -> str:
    """UTF-8, and Windows-1252 for each byte that is not, since two programs may have written one text."""
    if isinstance(text, bytes):
        text = text.decode("utf-8-sig", "surrogateescape")
    return STRAY_BYTES.sub(
        lambda stray: stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"), text
    )
