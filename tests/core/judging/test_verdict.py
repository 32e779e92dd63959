import numpy as np
import pytest
from support import textured, with_noise

from ctvcli import denoise_in_detail, simulate_noise
from ctvcli.core.judging import Asked, Concern, judge
from ctvcli.window import Window

CLEAN = textured()


@pytest.mark.parametrize(
    "faults", [{}, {"sparse": 0.2}, {"offsets": 0.03, "interference": 0.03, "dropouts": 0.01}]
)
def test_noise_and_faults_rightly_removed_are_sound(faults):
    assert denoise_in_detail(simulate_noise(CLEAN, gaussian=0.03, **faults)).reasons == ()


def test_an_erased_object_is_pointed_at():
    cube = with_noise(CLEAN, 0.005)
    cube[39:42, 59:62] += 0.3 * np.sin(np.arange(24) / 5)
    done = denoise_in_detail(cube, method="ctv")
    assert (done.findings[0].kind, done.findings[0].window) == ("erased", (59, 39, 3, 3))
    assert done.reasons[0].endswith("--window 59,39,3,3.")
    assert denoise_in_detail(cube).verdict == "sound"


def test_stripes_that_a_method_leaves_are_named():
    (reason,) = denoise_in_detail(
        simulate_noise(CLEAN, gaussian=0.03, offsets=0.04, smoothness=8), method="mnf"
    ).reasons
    assert reason.startswith("Still there: stripes along columns")


def test_the_advice_names_what_was_not_asked_for():
    cube = with_noise(CLEAN, 0.01)
    cube[:, 40:60, 10:14] += 0.1 * np.random.default_rng(1).standard_normal((20, 4))
    found = denoise_in_detail(cube, remove=["noise", "dead"]).findings[0]
    assert (found.kind, found.bands, found.advice) == (
        "stripes",
        (11, 12, 13, 14),
        "Add stripes to --remove.",
    )
    assert 30 <= found.window[0] <= 41 < 59 <= found.window[0] + found.window[2] <= 70


def test_noise_that_was_asked_to_stay_is_no_finding():
    assert denoise_in_detail(with_noise(CLEAN, 0.03), remove=["impulses"]).findings == ()


def test_tiles_give_one_finding_of_a_kind_and_the_gravest_comes_first():
    concerns = [
        Concern("stripes", (0, 1), 1, 9, Window(0, 10, 100, 5), 90),
        Concern("stripes", (4,), 4, 2, Window(100, 12, 100, 8), 90),
        Concern("stripes", (2,), 2, 1, Window(3, 0, 2, 50), 0),
        Concern("erased", (3,), 3, 6, Window(5, 5, 2, 2)),
        Concern("erased", (3,), 3, 8, Window(150, 7, 3, 4)),
    ]
    verdict = judge(
        concerns, (200, 50, 5), Asked(default=True, remove=("stripes", "dead"), all_noise=True), [], True
    )
    assert [(each.kind, each.bands, each.window, each.size) for each in verdict.findings] == [
        ("erased", (4,), (7, 150, 4, 3), 8),
        ("stripes", (1, 2, 5), (10, 0, 10, 200), 9),
        ("stripes", (3,), (0, 3, 50, 2), 1),
    ]
