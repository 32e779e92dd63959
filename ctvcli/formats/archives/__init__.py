"""Zip and tar archives, unpacked into a temporary folder that lasts as long as the cube is open."""

from ctvcli.formats.archives.contents import Unpacked, unpacked
from ctvcli.formats.archives.kinds import is_archive, stem

__all__ = ["Unpacked", "is_archive", "stem", "unpacked"]
