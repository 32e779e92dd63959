"""Metadata that is not UTF-8. GDAL passes its bytes on as they are, and rasterio raises or drops them."""

import logging
import sys
from contextlib import ExitStack
from types import TracebackType
from typing import Any

from ctvcli.formats.envi import header_text

_DESCRIBING = ("tags", "descriptions", "units", "crs", "transform", "gcps")


class Recoded:
    """A dataset whose texts and place come from a VRT of it, in which they are read as Windows-1252."""

    def __init__(self, library: Any, dataset: Any, original: Any, stack: ExitStack) -> None:
        """`original` is the dataset, or its file's name if it would only open without its place."""
        with library.MemoryFile(ext=".vrt") as copy:
            library.shutil.copy(original, copy.name, driver="VRT", COPY_SRC_MDD="YES")
            text = header_text.decode(copy.read())
        file = stack.enter_context(library.MemoryFile(text.encode(), ext=".vrt"))
        self._dataset, self._described = dataset, library.open(file.name, driver="VRT")
        stack.callback(self._described.close)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._described if name in _DESCRIBING else self._dataset, name)


def is_utf8(dataset: Any) -> bool:
    dropped: list[bool] = []

    def watch(record: logging.LogRecord) -> bool:
        dropped.append("decode" in str(record.msg))
        return True

    log = logging.getLogger("rasterio._base")
    log.addFilter(watch)
    try:
        _ = dataset.descriptions, dataset.units, dataset.gcps, dataset.tags(ns="ENVI")
        for band in (0, *dataset.indexes):
            dataset.tags(band)
    except UnicodeDecodeError:
        return False
    finally:
        log.removeFilter(watch)
    return not any(dropped)


def quieten_log() -> None:
    """When a warning of GDAL's quotes such bytes, rasterio's handler fails, and Python prints that through
    both of these hooks. The warning would not have been shown anyway."""
    uncaught, unraisable = sys.excepthook, sys.unraisablehook

    def on_uncaught(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        if kind is not UnicodeDecodeError or (
            trace and not trace.tb_frame.f_code.co_filename.endswith(".pyx")
        ):
            uncaught(kind, error, trace)

    def on_unraisable(event: Any) -> None:
        if event.exc_type is not UnicodeDecodeError or "rasterio" not in f"{event.object} {event.err_msg}":
            unraisable(event)

    sys.excepthook, sys.unraisablehook = on_uncaught, on_unraisable
