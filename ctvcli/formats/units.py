"""Wavelengths in any unit, brought to nanometres."""

import re
from collections.abc import Sequence
from typing import Any

_NANOMETRES = {
    "nm": 1.0, "nanometer": 1.0,
    "um": 1e3, "micrometer": 1e3, "micron": 1e3,
    "mm": 1e6, "millimeter": 1e6,
    "cm": 1e7, "centimeter": 1e7,
    "m": 1e9, "meter": 1e9,
    "angstrom": 0.1,
}  # fmt: skip
# Wavelength in nm times the value.
_RECIPROCALS = {"wavenumber": 1e7, "cm-1": 1e7, "1/cm": 1e7, "ghz": 299_792_458.0, "mhz": 299_792_458e3}
# No imaging spectrometer works below 100 nm, and none above 100 micrometres.
_LARGEST_MICROMETRES = 100
# Smaller numbers in names count the bands.
LEAST_NANOMETRES = 300
# At the end of the name, and not the end of a range such as "450-510 nm".
_IN_NAME = re.compile(
    r"(?:^|[(\[:=@]|[^-\s] |[a-z] - |(?<!\d{3})_)"
    r"(\d+\.?\d*)[ _]?(nm|nanomet\w+|[u\xb5]m|micromet\w+|microns?)[)\]]?$",
    re.IGNORECASE,
)
# With no unit: after a word for a wavelength or for what is measured at one, as in "rhos_443".
_AFTER_WORD = re.compile(
    r"(?:rho[a-z]{0,2}|rrs|l[tw]|wl|wvl|wavelength)[ _=:]*(\d{3,5}(?:\.\d+)?)", re.IGNORECASE
)


def spectral_fields(
    wavelengths: Sequence[float] | None, fwhm: Sequence[float] | None, unit: str | None
) -> dict[str, Any]:
    """`wavelengths` and `fwhm` in nm; nothing if the unit, such as "Index", is not one of wavelength."""
    name = (unit or "").strip().lower().replace("metre", "meter")
    name = name.removesuffix("s") if len(name) > 3 else name  # "s" and "ms" are times
    name = name.replace("\N{MICRO SIGN}", "u").replace("\N{GREEK SMALL LETTER MU}", "u")
    if name in ("", "unknown", "<unspecified>", "none"):
        name = "um" if wavelengths and max(wavelengths) < _LARGEST_MICROMETRES else "nm"
    if name in _RECIPROCALS and wavelengths and min(wavelengths) > 0:
        if fwhm:
            fwhm = [_RECIPROCALS[name] * w / c**2 for w, c in zip(fwhm, wavelengths, strict=False)]
        wavelengths, name = [_RECIPROCALS[name] / centre for centre in wavelengths], "nm"
    if name not in _NANOMETRES:
        return {}
    factor = _NANOMETRES[name]
    return {
        key: tuple(float(value if factor == 1 else f"{value * factor:.12g}") for value in values)
        for key, values in (("wavelengths", wavelengths), ("fwhm", fwhm))
        if values
    }


def from_band_names(names: Sequence[str] | None) -> dict[str, Any]:
    """Wavelengths from names such as "400.5 Nanometers" or "Band 1 (0.4005 um)", if every name has one."""
    bare = [match[1] for name in names or () if (match := _AFTER_WORD.fullmatch(name))]
    if names and len(bare) == len(names) and min(map(float, bare)) >= LEAST_NANOMETRES:
        return spectral_fields([float(each) for each in bare], None, "nm")
    matches = [_IN_NAME.search(name) for name in names or ()]
    units = {match[2].lower() for match in matches if match}
    if not all(matches) or len(units) != 1:
        return {}
    return spectral_fields([float(match[1]) for match in matches if match], None, units.pop())


def is_length(unit: object) -> bool:
    """Whether it is plainly one of wavelength."""
    return isinstance(unit, str) and unit.strip().lower().startswith(
        ("nm", "nano", "um", "micro", "\N{MICRO SIGN}m")
    )


def as_flags(numbers: Sequence[float] | None) -> tuple[bool, ...] | None:
    """From a bad band list, in which 0 is bad."""
    return None if numbers is None else tuple(number != 0 for number in numbers)
