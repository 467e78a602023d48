from itertools import product

import numpy as np
import pytest

from dorfringe.pipeline._common import search_integers


def correlated(random, size):
    root = random.normal(size=(3, 3)) * [4, 1, 0.3] * size
    return root @ root.T + np.eye(3) * (size / 2) ** 2


def test_the_answer_is_that_of_trying_every_set():
    random, near = np.random.default_rng(1), np.array(list(product(range(-8, 9), repeat=3)))
    for _ in range(100):
        covariance, estimate = correlated(random, 0.2), random.uniform(-1, 1, 3)
        chi2 = np.einsum("ni,ij,nj->n", near - estimate, np.linalg.inv(covariance), near - estimate)
        found = search_integers(estimate, covariance)
        if found.sigma.max() >= 1:  # there is no hope, so it ends early
            assert found.chance_wrong[-1] > 0.6
            continue
        assert np.linalg.solve(found.sums, found.best[-1]) == pytest.approx(near[chi2.argmin()])
        assert found.chi2[-1] == pytest.approx(chi2.min())
        rivals = 1 - 1 / np.exp((chi2.min() - chi2) / 2).sum()
        assert found.chance_wrong[-1] >= min(rivals, 0.1) - 1e-6


def test_it_is_wrong_no_more_often_than_it_says():
    random = np.random.default_rng(2)
    covariance = correlated(random, 0.2)
    found = [search_integers(own, covariance) for own in random.multivariate_normal([0, 0, 0], covariance, 1500)]
    wrong, said = np.array([(own.best[-1].any(), own.chance_wrong[-1]) for own in found]).T
    assert 0.02 < wrong.mean() < said.mean() < 2.5 * wrong.mean()


def test_a_difference_can_be_safe_where_neither_number_is():
    found = search_integers(np.array([3.4, 1.41]), np.full((2, 2), 4.0) + np.eye(2) * 1e-3)
    assert found.safe(1e-3) == 1
    assert found.sums[0] @ [2, 0] == found.best[0][0]
