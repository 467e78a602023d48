import numpy as np
import pytest

from dorfringe.pipeline._common import station_based


def test_a_triangle_shares_out_its_misclosure():
    value, variance = station_based(np.array([1.0, 3.0, 2.3]), np.ones(3))
    assert value == pytest.approx([0.9, 3.1, 2.2])
    assert variance == pytest.approx([2 / 3] * 3)


def test_a_baseline_without_weight_is_carried_and_a_lone_station_is_not():
    value, variance = station_based(np.array([1.0, 3.0, 9.0, 9.0, 9.0, 9.0]), np.array([1.0, 1, 0, 0, 0, 0]))
    assert value[[0, 1, 3]] == pytest.approx([1, 3, 2])
    assert variance == pytest.approx([1, 1, np.inf, 2, np.inf, np.inf])
