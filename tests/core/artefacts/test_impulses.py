import numpy as np
from support import scene, with_noise

from ctvcli.core.artefacts import repair
from ctvcli.core.task import Task


def test_repair_finds_an_impulse_and_leaves_the_rest():
    sound = with_noise(scene(64, 64, 40), 0.01)
    cube = sound.copy()
    cube[12, 40, 20] += 0.8
    found = repair(Task(cube))
    assert found.doubt[12, 40, 20] > 0.99
    assert np.abs(found.cube - sound).max() < 0.06
    assert np.mean(np.abs(found.cube - sound) > 0.005) < 0.002
