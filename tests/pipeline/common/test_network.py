import numpy as np
import pytest

from dorfringe.pipeline._common import closed, fix_integers


def test_a_triangle_shares_out_its_misclosure():
    value, variance = closed(np.array([1.0, 3.0, 2.3]), np.ones(3))
    assert value == pytest.approx([0.9, 3.1, 2.2])
    assert variance == pytest.approx([2 / 3] * 3)


def test_a_baseline_without_weight_is_carried_and_a_lone_station_is_not():
    value, variance = closed(np.array([1.0, 3.0, 9.0, 9.0, 9.0, 9.0]), np.array([1.0, 1, 0, 0, 0, 0]))
    assert value[[0, 1, 3]] == pytest.approx([1, 3, 2])
    assert variance == pytest.approx([1, 1, np.inf, 2, np.inf, np.inf])


def test_integers_that_are_doubtful_alone_are_fixed_through_their_sums():
    random = np.random.default_rng(1)
    root = np.array([[1, 2, 0], [3, 7, 1], [2, 7, 4]]) * 0.05
    assert np.linalg.norm(root, axis=1)[1:].min() > 0.35
    for _ in range(50):
        whole = random.integers(-9, 9, 3)
        found = fix_integers(whole + root @ random.normal(size=3), root @ root.T, np.ones(3, bool), 1e-4)
        assert found.whole == dict(enumerate(whole))


def test_neither_a_loose_nor_a_misfitting_number_is_fixed():
    found = fix_integers(np.array([2.02, 5.0, 7.3, 1.0]), np.diag([0.05, 0.3, 0.02, 0.01]) ** 2, np.arange(4) < 3, 1e-4)
    assert found.whole == {0: 2}
