"""Scores masks beside OpenCV's: python benchmarks/video.py [CLIP ...]

Each clip is a folder that holds `input` and `groundtruth`, as CDnet's do. The default is a simulated one.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from scenes import CTV, PEERS, measure, print_table, traffic, write_envi


def simulated(folder: Path) -> Path:
    for number, images in enumerate(traffic(200)):
        for name, image in zip(("input", "groundtruth"), images, strict=True):
            (folder / name).mkdir(parents=True, exist_ok=True)
            Image.fromarray(image).save(folder / name / f"{number:04}.png", compress_level=1)
    return folder


def scores(clip: Path, folder: Path) -> list[str]:
    mask, cells = folder / "mask.hdr", []

    def scored() -> str:
        found = json.loads(measure(*CTV, "evaluate", mask, "--truth", clip / "groundtruth", "--json").stdout)
        return f"{found['f_measure']:.2f}"

    measure(*CTV, "separate", clip / "input", "--mask", mask, "--overwrite")
    cells.append(scored())
    for peer in ("KNN", "MOG2"):
        measure(*PEERS, peer, clip / "input", folder / "mask.npy")
        write_envi(mask, [np.load(folder / "mask.npy")])
        cells.append(scored())
    return [clip.name, *cells]


def main(clips: list[Path]) -> None:
    with tempfile.TemporaryDirectory() as name:
        rows = [scores(clip, Path(name)) for clip in clips or [simulated(Path(name, "simulated"))]]
    print_table(["F-measure", "`ctv separate`", "OpenCV KNN", "OpenCV MOG2"], rows)


if __name__ == "__main__":
    main([Path(argument) for argument in sys.argv[1:]])
