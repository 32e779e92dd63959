import numpy as np
import pytest
from support import textured, with_noise

from ctvcli import denoise_in_detail, simulate_noise

CLEAN = textured()


@pytest.mark.parametrize(
    "faults", [{}, {"sparse": 0.2}, {"offsets": 0.03, "interference": 0.03, "dropouts": 0.01}]
)
def test_noise_and_faults_rightly_removed_are_sound(faults):
    assert denoise_in_detail(simulate_noise(CLEAN, gaussian=0.03, **faults)).reasons == ()


def test_an_erased_object_is_pointed_at():
    cube = with_noise(CLEAN, 0.005)
    cube[39:42, 59:62] += 0.3 * np.sin(np.arange(24) / 5)
    assert "row 40, column 60" in denoise_in_detail(cube, method="ctv").reasons[0]
    assert denoise_in_detail(cube).verdict == "sound"


def test_stripes_that_a_method_leaves_are_named():
    (reason,) = denoise_in_detail(
        simulate_noise(CLEAN, gaussian=0.03, offsets=0.04, smoothness=8), method="mnf"
    ).reasons
    assert reason.startswith("Still there: stripes along columns")
