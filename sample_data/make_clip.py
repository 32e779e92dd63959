"""Draws the sample clip and its true masks: python sample_data/make_clip.py"""

from pathlib import Path

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter

FRAMES, ROWS, COLUMNS = 30, 72, 96


def main() -> None:
    rng = np.random.default_rng(0)
    y, x = np.mgrid[:ROWS, :COLUMNS]
    road = (abs(y - 42) < 18)[..., None]
    ground = np.where(road, [125, 125, 130], [70, 120, 60]) + 60 * gaussian_filter(
        rng.standard_normal((ROWS, COLUMNS, 1)), 1.5
    )
    ground[(y == 42) & (x % 16 < 8)] = 220
    for name in ("clip", "clip_masks"):
        Path(__file__).with_name(name).mkdir(exist_ok=True)
    for number in range(FRAMES):
        frame, mask = ground.copy(), np.zeros((ROWS, COLUMNS), bool)
        for row, column, colour in (
            (33, 4 * number - 10, (200, 40, 40)),
            (51, 100 - 3.5 * number, (30, 50, 140)),
        ):
            car = (abs(y - row) / 5.5) ** 4 + (abs(x - column) / 10) ** 4 < 1
            frame[car], mask[car] = colour, True
        cloud = 1 - 0.2 * np.sin(number / 10) ** 2
        noisy = (frame * cloud + rng.normal(0, 3, frame.shape)).clip(0, 255).astype(np.uint8)
        Image.fromarray(noisy).save(
            Path(__file__).with_name("clip") / f"frame{number + 1}.jpg", quality=88, subsampling=0
        )
        Image.fromarray(mask).save(Path(__file__).with_name("clip_masks") / f"frame{number + 1}.png")


if __name__ == "__main__":
    main()
