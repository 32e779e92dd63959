"""Products that come as several files: how each names them, and what its bands are."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from ctvcli.formats.listing import natural_key
from ctvcli.formats.sensors import band_metadata
from ctvcli.formats.sensors.band_metadata import Described, Papers

Table = Mapping[str, tuple[float, float]]  # each band's centre and width in nm, in the product's order


def _centred(limits: Mapping[str, tuple[int, int]]) -> Table:
    return {band: ((low + high) / 2, float(high - low)) for band, (low, high) in limits.items()}


# Each band's limits in nm, from the USGS's "What are the band designations for the Landsat satellites?".
_VISIBLE, _THERMAL = {"1": (450, 520), "2": (520, 600), "3": (630, 690)}, (10400, 12500)
_MSS = ((500, 600), (600, 700), (700, 800), (800, 1100))
_TM = _VISIBLE | {"4": (760, 900), "5": (1550, 1750), "6": _THERMAL, "7": (2080, 2350)}
_ETM = _VISIBLE | {
    "4": (770, 900), "5": (1550, 1750), "6": _THERMAL, "6_VCID_1": _THERMAL, "6_VCID_2": _THERMAL,
    "7": (2090, 2350), "8": (520, 900),
}  # fmt: skip
_OLI = {
    "1": (430, 450), "2": (450, 510), "3": (530, 590), "4": (640, 670), "5": (850, 880), "6": (1570, 1650),
    "7": (2110, 2290), "8": (500, 680), "9": (1360, 1380), "10": (10600, 11190), "11": (11500, 12510),
}  # fmt: skip
# Sentinel-2A's. Those of the other satellites lie within a few nm, or 17 in B12.
_MSI = {
    "1": (442.7, 21), "2": (492.4, 66), "3": (559.8, 36), "4": (664.6, 31), "5": (704.1, 15),
    "6": (740.5, 15), "7": (782.8, 20), "8": (832.8, 106), "8A": (864.7, 21), "9": (945.1, 20),
    "10": (1373.5, 31), "11": (1613.7, 91), "12": (2202.4, 175),
}  # fmt: skip
# Each spectrometer's centres are evenly spaced to about 0.1 nm. The widths lie between 10.3 and 11.6 nm.
_HYPERION = {
    str(first + step): (round(low + (high - low) * step / (count - 1), 2), 10.9)
    for first, count, low, high in ((1, 70, 355.59, 1057.68), (71, 172, 851.92, 2577.08))
    for step in range(count)
}


@dataclass(frozen=True)
class Kind:
    """`rule` matches a file's name without its extension.

    Its groups: `scene`; `level`, of processing; `band`; `metres`, the pixel size; and `own` and `tail`, which
    hold whatever a user has added to the name. Without a `table`, one file holds the whole cube.
    """

    rule: str
    table: Table = field(default_factory=dict)
    describe: Callable[[Papers], Described] = lambda _: Described()


_TAIL = r"(?P<tail>[-_. ].*)?"
_BAND = r"B(AND)?(?P<band>\d\d?A?)(_(?P<metres>\d\d)M)?"


def _landsat(sensors: str, numbers: str, limits: Mapping[str, tuple[int, int]]) -> Kind:
    scene = (
        rf"L[{sensors}](0[{numbers}]_L[12][A-Z]*(_\d+)*(_T1|_T2|_RT)?|[{numbers}]\d{{13}}([A-Z]{{3}}\d\d)?)"
    )
    rule = (
        rf"(?!.*_(AZIMUTH|ZENITH|GM)_)(?P<scene>{scene})(?P<own>_.*?)??(_(?P<level>SR|ST|TOA|BT))?"
        rf"_B(AND)?(?P<band>\d\d?(_VCID_\d)?){_TAIL}"
    )
    return Kind(rule, _centred(limits), band_metadata.landsat)


_SENTINEL = Kind(
    rf"(?P<scene>(L2A_)?T\d\d[A-Z]{{3}}_\d{{8}}T.*?|S2[A-D]_(?!.*MSK_).*?)[_.]{_BAND}{_TAIL}",
    _MSI,
    band_metadata.sentinel,
)
KINDS = (
    _landsat("COT", "89", _OLI),
    _landsat("E", "7", _ETM),
    _landsat("T", "45", _TM),
    _landsat("M", "45", dict(zip("1234", _MSS, strict=True))),
    _landsat("M", "123", dict(zip("45678", (*_MSS, (10400, 12600)), strict=True))),
    Kind(rf"(?P<scene>HLS\.L30\..*?)[_.]{_BAND}{_TAIL}", _centred(_OLI)),
    Kind(rf"(?P<scene>HLS\.S30\..*?)[_.]{_BAND}{_TAIL}", _MSI),
    _SENTINEL,
    Kind(
        rf"(?P<scene>EO1H[A-Z0-9]+)_B(?P<band>\d{{3}})(_(?P<level>L1[A-Z]+))?{_TAIL}",
        _HYPERION,
        band_metadata.hyperion,
    ),
    # EnMAP and DESIS. At level 1B, EnMAP's two spectrometers are not aligned, so each is a product.
    Kind(rf"(?P<scene>.+)-SPECTRAL_IMAGE(_(?P<level>VNIR|SWIR))?(\.BSQ|\.BIL|\.BIP)?(_COG)?{_TAIL}"),
)
# Sentinel-2's bands under any other name. It takes a B8A among them, or the folder's name, to tell.
_RENAMED = Kind(rf"(?!MSK_)((?P<scene>.*)[_.])?{_BAND}", _MSI, band_metadata.sentinel)
# Where a band is there in several formats, the first of these is taken.
SUFFIXES = (".jp2", ".tif", ".tiff", ".bsq", ".bil", ".bip", ".img", ".hdr", ".nc", ".h5", ".pix", ".asc")


@dataclass(frozen=True)
class Product:
    """`bands` has each band's files by their pixel size in metres, which is 0 if the name does not say."""

    kind: Kind
    scene: str
    level: str
    added: str  # to the files' names, by a user
    home: Path
    bands: dict[str, dict[int, Path]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        scene = self.home.name if self.home.suffix.upper() == ".SAFE" or not self.scene else self.scene
        return scene + f"_{self.level}" * bool(self.level and self.level not in scene) + self.added

    @property
    def paths(self) -> list[Path]:
        return [path for files in self.bands.values() for path in files.values()]

    def files_at(self, metres: float | None) -> dict[str, Path]:
        """Of a band that comes at several pixel sizes: the coarsest that is fine enough, or else the
        finest."""
        return {
            band: files[max((size for size in files if size <= (metres or 0)), default=min(files))]
            for band, files in self.bands.items()
        }

    def describe(self, files: Mapping[str, Path]) -> Described:
        """A renamed file may hold other values, so the product's metadata is not taken to describe it."""
        if self.added:
            return Described()
        return self.kind.describe(Papers(self.scene, self.level, self.home, files))


def products_among(paths: Iterable[Path]) -> list[Product]:
    """Files that belong to no product are passed over."""
    files = sorted(
        (path for path in paths if path.suffix.lower() in SUFFIXES),
        key=lambda path: (SUFFIXES.index(path.suffix.lower()), path),
    )
    if found := _grouped(files, KINDS):
        return found
    return [
        product
        for product in _grouped(files, (_RENAMED,))
        if "8A" in product.bands or re.match(r"(L2A_)?T\d\d[A-Z]{3}_\d{8}T|S2[A-D]_", product.home.name)
    ]


def _grouped(paths: list[Path], kinds: tuple[Kind, ...]) -> list[Product]:
    found: dict[tuple[str, str, str, Path], Product] = {}
    for path in paths:
        for kind in kinds:
            if not (match := re.fullmatch(kind.rule, path.stem, re.IGNORECASE)):
                continue
            part = match.groupdict("")
            band = part.get("band", "").upper().lstrip("0")
            if kind.table and band not in kind.table:
                break
            added = part.get("own", "") + part.get("tail", "")
            key = (part["scene"], _level(kind, part), added, _home(path))
            files = found.setdefault(key, Product(kind, *key)).bands.setdefault(band, {})
            files.setdefault(int(part.get("metres") or 0), path)
            break
    versions: dict[tuple[str, str, Path], list[Product]] = {}
    for each in found.values():
        versions.setdefault((each.scene, each.level, each.home), []).append(each)
    products = [product for group in versions.values() for product in _distinct(group)]
    for product in products:
        for band in product.kind.table:  # into the table's order
            if band in product.bands:
                product.bands[band] = product.bands.pop(band)
    return sorted(products, key=lambda each: (each.home, natural_key(Path(each.name))))


def _distinct(versions: list[Product]) -> list[Product]:
    """Files as delivered outrank renamed ones. Those that share no band, as B2_blue and B3_green, are one."""
    if delivered := [each for each in versions if not each.added]:
        return delivered
    bands = {band: files for each in versions for band, files in each.bands.items()}
    if len(bands) == sum(len(each.bands) for each in versions):
        return [replace(versions[0], bands=bands)]
    return versions


def _level(kind: Kind, part: Mapping[str, str]) -> str:
    level = part.get("level", "")
    if kind is _SENTINEL:
        return "L2A" if part["metres"] else ""
    if kind.describe is band_metadata.landsat and "_L2" in part["scene"].upper():
        return ""  # its reflectance and its temperature are one product
    return level


def _home(path: Path) -> Path:
    """The product's own folder, which for Sentinel-2 lies above those of its images."""
    folder = path.absolute().parent
    if re.fullmatch(r"R\d\dm", folder.name):
        folder = folder.parent
    if folder.name == "IMG_DATA" and folder.parent.parent.name == "GRANULE":
        return folder.parents[2]
    return folder
