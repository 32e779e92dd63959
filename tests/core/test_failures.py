import numpy as np
import pytest
from support import ctv, load, rms, save, textured, with_noise

from ctvcli import denoise
from ctvcli.core.failures import NO_SAFETY_NET

CLEAN = textured(48, 40, 16)
SEARCHES = {
    "dropouts": "ctvcli.core.classify.search.find_dropouts",
    "impulses": "ctvcli.core.impulses.rounds.feature_odds",
    "stripes": "ctvcli.core.artefacts.stripes.estimate",
}


def singular(*_, **__):
    raise np.linalg.LinAlgError


@pytest.mark.parametrize("sought", SEARCHES)
def test_a_search_that_fails_is_left_out_and_told_of(tmp_path, monkeypatch, sought):
    monkeypatch.setattr(SEARCHES[sought], singular)
    source = save(tmp_path / "in.h5", with_noise(CLEAN, 0.03))
    with pytest.raises(np.linalg.LinAlgError):
        denoise(with_noise(CLEAN, 0.03))
    monkeypatch.delenv(NO_SAFETY_NET)
    done = ctv("denoise", source, "-o", tmp_path / "out.h5")
    assert done["verdict"] == "check"
    assert any(f"search for {sought} failed" in note for note in done["notes"])
    assert rms(load(tmp_path / "out.h5")[0] - CLEAN) < 0.015
