import numpy as np
from support import ctv, save


def test_a_replaced_tiff_takes_its_world_file_with_it(tmp_path):
    for name in ("old.tif", "new.h5"):
        save(tmp_path / name, np.ones((4, 5, 3), "i2"))
    (tmp_path / "old.tfw").write_text("10\n0\n0\n-10\n5\n95\n")
    ctv("convert", tmp_path / "new.h5", "-o", tmp_path / "old.tif", "--overwrite")
    assert not (tmp_path / "old.tfw").exists()
