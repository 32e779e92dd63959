"""Cuts a scene into the tiles that are solved one at a time."""

from ctvcli.formats.cube import Cube, Window


def plan_tiles(cube: Cube) -> list[Window]:
    return [cube.whole]
