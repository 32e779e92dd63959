import numpy as np
import pytest
from support import scene, with_noise

from ctvcli.core.artefacts.impulses import lines, repair
from ctvcli.core.task import Task

CLEAN = scene(64, 64, 40)


def test_repair_finds_each_kind_of_fault_and_leaves_the_rest():
    sound = with_noise(CLEAN, 0.01)
    cube = sound.copy()
    cube[:, 10, 3], cube[50, :, 30] = 0, 1
    cube[:, 33, 7] += 0.05
    cube[12, 40, 20] += 0.8
    found = repair(Task(cube))
    assert [np.argwhere(dead).tolist() for dead in found.dead] == [[[10, 3]], [[50, 30]]]
    assert found.stripes[0][33, 7] == pytest.approx(0.05, abs=0.01)
    assert found.doubt[12, 40, 20] > 0.99
    assert np.abs(found.cube - sound).max() < 0.06
    assert np.mean(np.abs(found.cube - sound) > 0.005) < 0.002


def test_a_flat_region_is_not_dead():
    cube = with_noise(CLEAN, 0.01)
    cube[:, :30] = 0
    assert not lines.dead_lines(cube, None).any()
