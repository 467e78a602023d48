"""The offset on the sky against a Monte Carlo run."""

import numpy as np

from dorfringe.pipeline._observables.sky_offset import sky_offset


def test_the_sky_ellipse_matches_the_scatter_that_station_noise_gives():
    random, baselines = np.random.default_rng(0), [(0, 1), (0, 2), (1, 2)]
    partial_s, station_s = np.array([[0, 0], [2, 3], [10, 4]]) * 1e-3, np.array([1, 1, 3]) * 1e-10
    sigma_s = np.array([np.hypot(station_s[a], station_s[b]) for a, b in baselines])
    delays_s = partial_s @ [5e-8, -2e-8] + random.normal(size=(2000, 3)) * station_s
    found = [
        sky_offset(baselines, np.array([own[b] - own[a] for a, b in baselines]), sigma_s, partial_s) for own in delays_s
    ]
    offsets = np.array([own.offset_rad for own in found])
    np.testing.assert_allclose(offsets.mean(axis=0), [5e-8, -2e-8], atol=5e-9)
    np.testing.assert_allclose(found[0].covariance_rad2, np.cov(offsets.T), rtol=0.1)
    assert sky_offset(baselines[:1], delays_s[0, :1], sigma_s[:1], partial_s) is None
