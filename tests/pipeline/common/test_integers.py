from itertools import product

import numpy as np
import pytest
from scipy import stats

from dorfringe.pipeline._common import resolve_integers, unwrap_across_frequency

OFFSETS_HZ = np.array([0, -65e3, 65e3, 3.85e6, -19.25e6, 19.25e6])


def correlated(random, size):
    root = random.normal(size=(3, 3)) * [4, 1, 0.3] * size
    return root @ root.T + np.eye(3) * (size / 2) ** 2


def search(estimate, covariance):
    return resolve_integers(estimate, np.linalg.cholesky(covariance))


def test_the_answer_is_that_of_trying_every_set():
    random, near = np.random.default_rng(1), np.array(list(product(range(-8, 9), repeat=3)))
    for _ in range(100):
        covariance, estimate = correlated(random, 0.2), random.uniform(-1, 1, 3)
        chi2 = np.einsum("ni,ij,nj->n", near - estimate, np.linalg.inv(covariance), near - estimate)
        found = search(estimate, covariance)
        if found.sigma_cycles.max() >= 1:  # there is no hope, so not all rivals are tried
            assert found.chance_wrong[-1] > 0.6
            continue
        assert found.integers == pytest.approx(near[chi2.argmin()])
        assert found.chi2[-1] == pytest.approx(chi2.min())
        rivals = 1 - 1 / np.exp((chi2.min() - chi2) / 2).sum()
        assert found.chance_wrong[-1] >= min(rivals, 0.1) - 1e-6


def test_it_is_wrong_no_more_often_than_it_says():
    random = np.random.default_rng(2)
    covariance = correlated(random, 0.2)
    found = [search(floats, covariance) for floats in random.multivariate_normal([0, 0, 0], covariance, 1500)]
    wrong, said = np.array([(solution.integers.any(), solution.chance_wrong[-1]) for solution in found]).T
    assert 0.02 < wrong.mean() < said.mean() + 3 * wrong.std() / wrong.size**0.5
    assert said.mean() < 1.2 * wrong.mean()


def test_a_difference_can_be_safe_where_neither_number_is():
    found = search(np.array([3.4, 1.41]), np.full((2, 2), 4.0) + np.eye(2) * 1e-3)
    assert found.accepted == 1
    assert found.combinations[0] @ [2, 0] == found.values[0][0]


def test_integers_that_are_doubtful_alone_are_resolved_through_their_combinations():
    random = np.random.default_rng(1)
    root = np.array([[1, 2, 0], [3, 7, 1], [2, 7, 4]]) * 0.05
    assert np.linalg.norm(root, axis=1)[1:].min() > 0.35
    for _ in range(50):
        integers = random.integers(-9, 9, 3)
        found = resolve_integers(integers + root @ random.normal(size=3), root)
        assert found.accepted == 3
        assert np.array_equal(found.integers, integers)


def test_neither_a_loose_nor_a_misfitting_ambiguity_is_accepted():
    found = resolve_integers(np.array([2.01, 7.3, 5.0]), np.diag([0.01, 0.02, 0.3]))
    assert (found.accepted, found.precise) == (1, 2)


def test_the_subcarriers_lead_up_to_the_tones():
    true_cycles = OFFSETS_HZ * 612.3e-9
    cycles, found = unwrap_across_frequency(8e9 + OFFSETS_HZ, (true_cycles + 0.37) % 1, np.full(6, 1e-6), 0.0, 2e-6)
    np.testing.assert_allclose(cycles, true_cycles, atol=1e-9)
    assert found.fits
    assert found.is_precise


def test_the_chance_of_a_wrong_integer_is_that_of_the_closed_form():
    _, found = unwrap_across_frequency(np.array([0, 1e6]), np.array([0, 0.4]), np.full(2, 1e-20), 0.0, 0.25e-6)
    density = stats.norm.pdf(0.4 + np.arange(-3, 4), scale=0.25)
    assert found.chance_wrong == pytest.approx(1 - density[3] / density.sum())


def test_a_tone_off_the_line_does_not_fit():
    phase_cycles = OFFSETS_HZ * 20e-9 + [0, 0, 0, 0, 0.2, 0]
    assert not unwrap_across_frequency(OFFSETS_HZ, phase_cycles, np.full(6, 1e-6), 0.0, 2e-6)[1].fits
