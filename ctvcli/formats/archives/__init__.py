"""Zip and tar archives, unpacked into a temporary folder that lasts as long as the cube is open."""

from ctvcli.formats.archives.contents import Unpacked, alone_in, choose, unpacked
from ctvcli.formats.archives.kinds import is_archive, stem

__all__ = ["Unpacked", "alone_in", "choose", "is_archive", "stem", "unpacked"]
