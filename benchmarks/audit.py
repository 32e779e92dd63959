"""The audit as a detector: good results are spoilt in known ways. It takes about three minutes."""

import numpy as np
from scenes import SAMPLE, print_table, read, unit_bands
from scipy.ndimage import gaussian_filter

import ctvcli
from ctvcli.core.judging import audit
from ctvcli.window import Window

DRAWS = 60


def some_bands(cube, rng):
    first = rng.integers(cube.shape[2])
    return (np.arange(cube.shape[2]) >= first) & (np.arange(cube.shape[2]) <= first + cube.shape[2] // 4)


def spikes(size):
    def spoil(before, after, rng):
        hot = size * (rng.random(after.shape) < 0.003)
        return before + hot, after + hot

    return spoil


def stripes(size):
    def spoil(before, after, rng):
        shape = (1, after.shape[1], 1) if rng.random() < 0.5 else (after.shape[0], 1, 1)
        lines = size * rng.standard_normal(shape) * some_bands(after, rng)
        return before + lines, after + lines

    return spoil


def banding(size):
    def spoil(before, after, rng):
        (rows, columns, _), angle = np.indices(after.shape), rng.uniform(0, np.pi)
        wave = (
            size
            * 2**0.5
            * np.sin(2 * np.pi * (rows * np.cos(angle) + columns * np.sin(angle)) / rng.uniform(3, 9))
        )
        return before + wave, after + wave

    return spoil


def noise_in_bands(before, after, rng):
    return before, np.where(some_bands(after, rng), before, after)


def noise_in_half(before, after, _):
    return before, np.concatenate([before[: len(before) // 2], after[len(before) // 2 :]])


def erased(size):
    def spoil(before, after, rng):
        rows, columns = np.indices(after.shape[:2]) - rng.integers(12, min(after.shape[:2]) - 12, (2, 1, 1))
        reach, grain = rng.integers(2, 9), gaussian_filter(rng.standard_normal(rows.shape), 2)
        shape = (
            np.hypot(rows, columns) <= reach,
            np.maximum(abs(rows), abs(columns)) <= reach,
            (abs(rows) <= 1) & (abs(columns) <= reach + 3),
            np.hypot(rows, columns) <= reach * np.exp(2 * grain) + 1.5,
        )[rng.integers(4)]
        return before + size * rng.choice((-1, 1)) * shape[..., None] * some_bands(after, rng), after

    return spoil


def darker(before, after, rng):
    return before, after - some_bands(after, rng)


# Sizes are in units of the noise.
FAULTS = {
    "Spikes of 30 in 0.3% of the values": ("spikes", spikes(30)),
    "Spikes of 12": ("spikes", spikes(12)),
    "Stripes of 2, in a quarter of the bands": ("stripes", stripes(2)),
    "Stripes of 1": ("stripes", stripes(1)),
    "Banding of 1, at any angle": ("banding", banding(1)),
    "All the noise, in a quarter of the bands": ("noise", noise_in_bands),
    "All the noise, in half the scene": ("noise", noise_in_half),
    "An object of 20 erased: disc, square, bar or ragged": ("erased", erased(20)),
    "An object of 10 erased": ("erased", erased(10)),
    "A level of 1 lost": ("level", darker),
}


def good_result(sample, rng):
    """The sample in 1 to 100 bands, before and after, in units of the noise that was added."""
    bands, sigma = int(np.exp(rng.uniform(0, np.log(100)))), np.exp(rng.uniform(np.log(0.02), np.log(0.1)))
    turned = np.rot90(sample, rng.integers(4))
    clean = unit_bands(np.dstack([part.mean(2) for part in np.array_split(turned, bands, 2)])) / sigma
    noisy = clean + rng.standard_normal(clean.shape)
    return noisy, ctvcli.denoise(noisy)


def kinds(before, after):
    pair = (np.asarray(cube, np.float32) for cube in (before, after))
    return {each.kind for each in audit(*pair, np.arange(after.shape[2]), Window(0, 0, *after.shape[:2]))}


def main():
    sample, found, alarms = read(SAMPLE).astype(float), dict.fromkeys(FAULTS, 0), 0
    for seed in range(DRAWS):
        pair = good_result(sample, rng := np.random.default_rng(seed))
        alarms += bool(kinds(*pair))
        for name, (kind, spoil) in FAULTS.items():
            found[name] += kind in kinds(*spoil(*pair, rng))
    rows = [["Nothing: false alarms", alarms], *found.items()]
    print_table(["What was wrong", f"Found, of {DRAWS}"], rows)


if __name__ == "__main__":
    main()
