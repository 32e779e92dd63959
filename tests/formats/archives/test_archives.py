import gzip
import io
import stat
import sys
import tarfile
import tempfile
import zipfile

import numpy as np
import pytest
from support import by_gdal, ctv, refusal, save

from ctvcli import formats
from ctvcli.formats.archives import is_archive, members
from ctvcli.formats.source import ReadOptions
from ctvcli.pipeline.history import origin
from ctvcli.pipeline.jobs.batch import expand
from ctvcli.pipeline.jobs.job import Job
from ctvcli.window import Window

CUBE = np.random.default_rng(0).integers(1, 9000, (20, 16, 4)).astype("i2")
KINDS = ("zip", "tar", "tar.gz", "tar.bz2", "tar.xz")


@pytest.fixture(autouse=True)
def nothing_is_left(tmp_path_factory, monkeypatch):
    scratch = tmp_path_factory.mktemp("scratch")
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    yield
    assert not list(scratch.iterdir())


def pack(path, files):
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
            for name, data in files.items():
                file.writestr(name, data)
        return path
    with tarfile.open(path, "w:" + path.suffix[1:].removeprefix("tar")) as file:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            file.addfile(member, io.BytesIO(data))
    return path


def bands(folder, cube=CUBE, prefix=""):
    files = {}
    for band in range(cube.shape[2]):
        by_gdal(folder / "band.tif", cube[..., band : band + 1])
        files[f"{prefix}B{band + 1}.tif"] = (folder / "band.tif").read_bytes()
    (folder / "band.tif").unlink()
    return files


def values(path, **options):
    with formats.open_cube(path, ReadOptions(**options)) as source:
        assert source.files == (path,)
        return np.array(source.read(Window(0, 0, *source.shape[:2])))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("prefix", ["", "./order/scene/"])
def test_an_archive_opens_as_the_folder_that_it_holds(tmp_path, kind, prefix):
    files = bands(tmp_path, prefix=prefix) | {"__MACOSX/._B1.tif": b"x", "readme.txt": b"x"}
    assert np.array_equal(values(pack(tmp_path / f"a.{kind}", files)), CUBE)


@pytest.mark.parametrize("suffix", [".hdr", ".tif", ".mat", ".h5"])
def test_one_cube_in_an_archive_opens(tmp_path, suffix):
    save(tmp_path / f"a{suffix}", CUBE)
    archive = pack(tmp_path / "a.zip", {path.name: path.read_bytes() for path in tmp_path.iterdir()})
    assert np.array_equal(values(archive), CUBE)


def test_product_chooses_among_the_archives_in_an_archive(tmp_path):
    inner = {
        f"order/scene_{n}.ZIP": pack(tmp_path / "in.zip", bands(tmp_path, CUBE + n)).read_bytes()
        for n in (1, 2)
    }
    papers = {"order/papers.zip": pack(tmp_path / "in.zip", {"licence.pdf": b"x"}).read_bytes()}
    order = pack(tmp_path / "order.tar.gz", inner | papers)
    assert "scene_1, scene_2. Choose one with --product" in refusal("info", order)
    assert "scene_1, scene_2" in refusal("info", order, "--product", "_3")
    ctv("convert", order, "-o", tmp_path / "out.tif", "--product", "_2")
    assert np.array_equal(values(order, product="_2"), CUBE + 2)
    with formats.open_cube(order, read := ReadOptions(product="_2")) as source:
        assert origin(order, source, read)["product"] == "_2"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("share", [0.3, 0.5])
def test_an_archive_that_is_cut_short_is_refused(tmp_path, kind, share):
    data = (archive := pack(tmp_path / f"a.{kind}", bands(tmp_path))).read_bytes()
    archive.write_bytes(data[: int(share * len(data))])
    assert "cut short" in refusal("info", archive)


@pytest.mark.parametrize("name", ["a.tar", "a.tar.gz"])
def test_a_tar_that_ends_between_two_members_is_not_a_cube_of_fewer_bands(tmp_path, name):
    with tarfile.open(archive := pack(tmp_path / "a.tar", bands(tmp_path))) as file:
        end = file.getmembers()[-1].offset
    data = archive.read_bytes()[:end]
    (tmp_path / name).write_bytes(gzip.compress(data) if name.endswith("gz") else data)
    assert "cut short" in refusal("info", tmp_path / name)


@pytest.mark.parametrize("kind", ["zip", "tar.gz"])
@pytest.mark.parametrize("name", ["../up.tif", "a/../../up.tif", "..\\up.tif", "C:up.tif", "{}/up.tif"])
def test_a_member_may_not_climb_out(tmp_path, kind, name):
    archive = pack(tmp_path / f"a.{kind}", {name.format(tmp_path): b"x"})
    assert "outside" in refusal("info", archive)
    assert list(tmp_path.iterdir()) == [archive]


def test_a_member_may_not_be_a_link(tmp_path):
    for kind in (tarfile.SYMTYPE, tarfile.LNKTYPE, tarfile.FIFOTYPE):
        with tarfile.open(tmp_path / "a.tar", "w") as file:
            member = tarfile.TarInfo("B1.tif")
            member.type, member.linkname = kind, "B2.tif"
            file.addfile(member)
        assert "is a link" in refusal("info", tmp_path / "a.tar")
    link = zipfile.ZipInfo("B1.tif")
    link.external_attr = stat.S_IFLNK << 16
    assert "is a link" in refusal("info", pack(tmp_path / "a.zip", {link: b"B2.tif"}))


@pytest.mark.parametrize("kind", ["zip", "tar.gz"])
def test_size_number_and_depth_have_limits(tmp_path, kind, monkeypatch):
    monkeypatch.setattr(members, "ALWAYS_ALLOWED", 10**6)
    monkeypatch.setattr(members, "MOST_MEMBERS", 9)
    archive = tmp_path / f"a.{kind}"
    assert "limit of 1 MB" in refusal("info", pack(archive, {"a.tif": bytes(2 * 10**6)}))
    assert "limit of 9 files" in refusal("info", pack(archive, {f"{n}.tif": b"x" for n in range(10)}))
    pack(archive, bands(tmp_path))
    for _ in range(3):
        pack(archive, {archive.name: archive.read_bytes()})
    assert "3 deep" in refusal("info", archive)


def test_names_that_windows_cannot_have_are_refused_there(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    for name in ("a.tif:stream", "NUL.tif", ".. /a.tif"):
        with pytest.raises(ValueError, match="Windows"):
            members._target(tmp_path / "a.zip", tmp_path, name, True)


def test_errors_name_the_archive_and_not_the_temporary_folder(tmp_path):
    message = refusal("info", pack(tmp_path / "a.zip", {"x.tif": b"II*\0 damaged"}))
    assert str(tmp_path / "a.zip" / "x.tif") in message
    assert "no rasters" in refusal("info", pack(tmp_path / "a.zip", {"x.txt": b"x"}))


def test_the_archive_is_never_written_to(tmp_path):
    archive = pack(tmp_path / "a.zip", bands(tmp_path)).rename(tmp_path / "a.tif")
    assert "never writes" in refusal("convert", archive, "-o", archive, "--overwrite")


def test_gzipped_values_are_no_archive(tmp_path):
    (tmp_path / "a.img.gz").write_bytes(gzip.compress(CUBE.tobytes()))
    assert not is_archive(tmp_path / "a.img.gz")


def test_a_batch_names_outputs_after_the_products(tmp_path):
    inputs = [pack(tmp_path / name, {"x": b"x"}) for name in ("a.tar.gz", "b.SAFE.zip", "c.v2.tar")]
    for name in ("d.SAFE", "e.SAFE"):
        (tmp_path / name).mkdir()
    (tmp_path / "e.SAFE" / "MTD_MSIL2A.xml").write_text("<a/>")
    inputs += [tmp_path / "d.SAFE", tmp_path / "e.SAFE" / "MTD_MSIL2A.xml"]
    jobs = expand(inputs, str(tmp_path / "out"), Job(tmp_path, tmp_path))
    assert [job.output.name for job in jobs] == ["a.tif", "b.tif", "c.v2.tif", "d.tif", "e.tif"]


def test_choices_that_have_no_effect_get_a_note(tmp_path):
    save(tmp_path / "a.tif", CUBE)
    with formats.open_cube(tmp_path / "a.tif", ReadOptions(product="x", resolution=20)) as source:
        assert [note.split()[0] for note in source.notes[-2:]] == ["--product", "--resolution"]
    assert "metres" in refusal("info", tmp_path / "a.tif", "--resolution", "0", status=2)


def test_a_folder_of_archives_is_a_choice_of_products(tmp_path):
    (order := tmp_path / "order").mkdir()
    for n in (1, 10):
        pack(order / f"scene_{n}.zip", bands(tmp_path, CUBE + n))
    assert "scene_1, scene_10" in refusal("info", order)
    with formats.open_cube(order, ReadOptions(product="scene_1")) as source:
        assert np.array_equal(source.read(Window(0, 0, 20, 16)), CUBE + 1)
        assert source.files == (order, order / "scene_1.zip")
