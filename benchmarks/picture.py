"""Draws the README's picture: python benchmarks/picture.py INDIAN_PINES

It needs the whole 145 x 145 scene. The sample is too small for ctv to be sure of its faint interference.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scenes import read

import ctvcli


def main(scene: Path) -> None:
    recorded = read(scene).astype(np.float32)
    striped = ctvcli.simulate_noise(recorded, offsets=0.04, gains=0.03)
    figure = Figure((9, 6.5), layout="constrained")
    rows = (
        (recorded, 2, "Band 2 as recorded", "Its real stripes"),
        (striped, 120, "Band 120, with simulated stripes", "Its stripes"),
    )
    for axes, (cube, band, title, pattern) in zip(figure.subplots(2, 3), rows, strict=True):
        before, after, destriped = (
            each[..., band - 1]
            for each in (cube, ctvcli.denoise(cube), ctvcli.denoise(cube, remove=("stripes", "interference")))
        )
        limits, reach = np.percentile(before, (1, 99)), 3 * np.std(before - destriped)
        panels = (
            (before, limits, title),
            (after, limits, "ctv denoise"),
            (before - destriped, (-reach, reach), f"{pattern}, as removed"),
        )
        for axis, (image, (low, high), name) in zip(axes, panels, strict=True):
            axis.imshow(image, "gray", vmin=low, vmax=high)
            axis.set_title(name, size=11)
            axis.set_axis_off()
    figure.savefig(
        Path(__file__).parent.parent / "docs" / "before_after.jpg", dpi=115, pil_kwargs={"quality": 82}
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
