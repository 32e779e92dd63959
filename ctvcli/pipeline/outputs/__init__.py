"""Checks outputs, builds them in a hidden folder, and puts them in place whole."""

from ctvcli.pipeline.outputs.checks import Files, check_space, same_file
from ctvcli.pipeline.outputs.components import components_of
from ctvcli.pipeline.outputs.frame_outputs import for_role
from ctvcli.pipeline.outputs.transaction import flush
from ctvcli.pipeline.outputs.workspace import Workspace, building, was_interrupted
from ctvcli.pipeline.outputs.writing import (
    announce_resident,
    cube_files,
    further_cube,
    prepare,
    residual,
    write_csv,
    write_cube,
)

__all__ = [
    "Files",
    "Workspace",
    "announce_resident",
    "building",
    "check_space",
    "components_of",
    "cube_files",
    "flush",
    "for_role",
    "frame_outputs",
    "further_cube",
    "prepare",
    "residual",
    "same_file",
    "was_interrupted",
    "write_csv",
    "write_cube",
]
