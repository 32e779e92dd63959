"""An output must neither spoil the files beside it nor be spoilt by them."""

import numpy as np
import pytest
from support import ctv, listing, refusal, save, scene


@pytest.mark.parametrize(
    ("header", "data", "output"),
    [
        ("t.hdr", "t.dat", "t.dat.hdr"),
        ("t.img.hdr", "t.img", "t.hdr"),
        ("t.hdr", "t.dat", "t.hdr"),
        ("t.hdr", "t.raw", "t.HDR"),
    ],
)
def test_an_envi_output_that_would_be_paired_wrongly_is_refused(tmp_path, header, data, output):
    source = save(tmp_path / "a.h5", scene())
    save(tmp_path / "x.hdr", np.zeros((2, 2, 2), np.uint8)).rename(tmp_path / header)
    (tmp_path / "x.img").rename(tmp_path / data)
    assert "wrong data" in refusal("convert", source, "-o", tmp_path / output, "--overwrite")
    assert listing(tmp_path) == sorted(["a.h5", header, data])


def test_gdals_stale_sidecars_go_with_the_file_they_described(tmp_path):
    for name in ("b.tif", "b.tif.ovr", "b.tif.aux.xml"):
        (tmp_path / name).touch()
    ctv("convert", save(tmp_path / "a.h5", scene()), "-o", tmp_path / "b.tif", "--overwrite")
    assert listing(tmp_path) == ["a.h5", "b.tif"]


def test_an_input_is_never_taken_for_its_own_finished_output(tmp_path):
    source = save(tmp_path / "a.h5", scene())
    assert "part of the input" in refusal("denoise", source, "-o", source, "--skip-existing")
