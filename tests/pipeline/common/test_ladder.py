"""The ladder against closed forms."""

import numpy as np
import pytest
from scipy import stats

from dorfringe.pipeline._common import climb

OFFSETS_HZ = np.array([0, -65e3, 65e3, 3.85e6, -19.25e6, 19.25e6])


def test_the_ladder_climbs_from_the_subcarriers():
    true_cycles = OFFSETS_HZ * 612.3e-9
    ladder = climb(8e9 + OFFSETS_HZ, (true_cycles + 0.37) % 1, 1e-6 * np.eye(6), 0, 0.0, 2.5e-6)
    np.testing.assert_allclose(ladder.phase_cycles, true_cycles, atol=1e-9)
    assert ladder.consistent
    assert not ladder.ambiguous


def test_the_ladder_knows_the_chance_of_a_wrong_step():
    ladder = climb(np.array([0, 1e6]), np.array([0, 0.3]), np.zeros((2, 2)), 0, 0.0, 0.25e-6)
    density = stats.norm.pdf(0.3 + np.arange(-3, 4), scale=0.25)
    assert ladder.chance_wrong == pytest.approx(1 - density[3] / density.sum())
    assert ladder.ambiguous


def test_a_tone_off_the_line_is_inconsistent():
    assert not climb(OFFSETS_HZ, OFFSETS_HZ * 20e-9 + [0, 0, 0, 0, 0.2, 0], 1e-6 * np.eye(6), 0, 0.0, 2.5e-6).consistent
