"""Draws line_camera/: a synthetic camera's counts over a belt, its references, and its panel's table."""

from pathlib import Path

import numpy as np

ROWS, COLUMNS, WAVELENGTHS = 48, 48, np.linspace(400, 980, 30)
FOLDER = Path(__file__).parent / "line_camera"

rng = np.random.default_rng(0)
panel = np.interp(WAVELENGTHS, (350, 700, 1000), (0.97, 0.99, 0.98))
lamp = np.outer(np.cos(np.linspace(-0.8, 0.8, COLUMNS)), 900 + 2200 * np.hanning(len(WAVELENGTHS)))
gain, dark = lamp * rng.normal(1, 0.015, lamp.shape), rng.normal(150, 6, lamp.shape)

belt = np.full((ROWS, COLUMNS, len(WAVELENGTHS)), 0.12)
down, across = np.indices((ROWS, COLUMNS))
for row, column, edge in ((12, 13, 600), (20, 35, 700), (36, 20, 520)):
    height = np.sqrt(np.clip(1 - np.hypot(down - row, across - column) ** 2 / 81, 0, 1))[..., None]
    fruit = 0.15 + 0.6 / (1 + np.exp((edge - WAVELENGTHS) / 25))
    belt = np.where(height > 0, fruit * (0.5 + 0.5 * height), belt)

FOLDER.mkdir(exist_ok=True)
(FOLDER / "panel.csv").write_text("nm,reflectance\n350,0.97\n700,0.99\n1000,0.98\n")
frames = np.ones((4, *lamp.shape))
for name, reflectance in (("belt", belt), ("DARKREF_belt", 0 * frames), ("WHITEREF_belt", panel * frames)):
    light = gain * reflectance
    counts = rng.normal(dark + light, np.sqrt(200 + light)).round().clip(0, 4095)
    counts.astype("<u2").transpose(0, 2, 1).tofile(FOLDER / f"{name}.img")
    (FOLDER / f"{name}.hdr").write_text(
        f"ENVI\nsamples = {COLUMNS}\nlines = {len(counts)}\nbands = {len(WAVELENGTHS)}\ndata type = 12\n"
        "interleave = bil\nbyte order = 0\nwavelength units = nm\n"
        f"wavelength = {{{', '.join(f'{each:g}' for each in WAVELENGTHS)}}}\n"
    )
