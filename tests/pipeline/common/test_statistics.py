"""Means against closed forms."""

import numpy as np
import pytest

from dorfringe.pipeline._common import robust_mean


def test_wrong_ambiguities_do_not_pull_a_mean():
    value = np.random.default_rng(0).normal(3, 0.1, 100)
    mean, sigma, share = robust_mean(np.r_[value, np.full(60, 55.0), -900], np.full(161, 0.1))
    assert (mean, sigma) == pytest.approx((value.mean(), 0.01))
    assert not share[100:].any()
