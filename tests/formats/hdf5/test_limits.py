import zlib

import h5py
import numpy as np
import pytest
from support import load, refusal, start


@pytest.mark.parametrize(
    ("command", "output"), [("convert", "-o"), ("denoise", "-o"), ("separate", "--mask")]
)
def test_a_huge_chunk_is_named_before_it_is_unpacked(tmp_path, command, output):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        data = file.create_dataset(
            "data", (9, 9, 9), "f4", chunks=(9, 9, 2_000_000), maxshape=(None,) * 3, compression="gzip"
        )
        data.id.write_direct_chunk((0, 0, 0), zlib.compress(b"never unpacked"))
    assert "chunks, of 9 x 9 x 2000000" in refusal(
        command, tmp_path / "a.h5", output, tmp_path / "b.h5", "--ram", "500M"
    )


def test_deep_groups_are_refused_and_a_loop_is_not_followed(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["data"], file["inner/back"] = np.ones((2, 3, 4)), file
    assert load(tmp_path / "a.h5")[0].size == 24
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file.create_group("g/" * 100)
    assert "nested more than 64 deep" in refusal("info", tmp_path / "a.h5")


def test_a_file_that_is_open_for_writing_is_in_use_and_not_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("HDF5_USE_FILE_LOCKING", "TRUE")
    with h5py.File(tmp_path / "a.h5", "w", locking=True) as file:
        file["data"] = np.ones((2, 3, 4))
        file.flush()
        assert "is in use" in start("info", tmp_path / "a.h5").communicate()[1]
