"""Lookup tables of a rolling aircraft, and cubes put on a map by them."""

import numpy as np


def flown(shape, degrees=25, cell=0.9):
    """(sample, line) from 1 for cells `cell` pixels wide: negative where one repeats a pixel, 0 outside."""
    reach = np.hypot(*shape) / 2
    axis = np.arange(-reach, reach, cell)
    turned = (axis + 1j * axis[:, None]) * np.exp(1j * np.radians(degrees))
    lines = np.floor(turned.imag + shape[0] / 2 + 0.01).astype(int)
    samples = np.floor(turned.real + shape[1] / 2 + 2.5 * np.sin(lines / 6) + 0.01).astype(int)
    table, met = np.zeros((*turned.shape, 2), np.int32), set()
    for at in zip(
        *np.nonzero((lines >= 0) & (lines < shape[0]) & (samples >= 0) & (samples < shape[1])), strict=True
    ):
        pair = samples[at] + 1, lines[at] + 1
        table[at] = np.multiply(pair, -1 if pair in met else 1)
        met.add(pair)
    return table


def on_map(swath, table, fill=np.nan):
    samples, lines = np.moveaxis(np.abs(table) - 1, 2, 0)
    return np.where((samples >= 0)[..., None], swath[lines, samples], fill).astype(swath.dtype)


def landed(swath, table):
    """The swath with NaN for the pixels that no cell points to."""
    result = np.full_like(swath, np.nan)
    samples, lines = (np.abs(table[table.all(2)]) - 1).T
    result[lines, samples] = swath[lines, samples]
    return result
