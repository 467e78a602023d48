"""Single estimators against closed forms."""

import numpy as np
import pytest
from scipy import stats

from dorfringe.pipeline._common import Visibilities, climb, robust_mean
from dorfringe.pipeline._navigation import sky_offset
from dorfringe.pipeline._quasar import fit_fringes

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


def fringe(seed, snr, delay_s, rate, dumps=16, points=32):
    random = np.random.default_rng(seed)
    time_s, frequency_hz = np.arange(dumps) / 4, 8.4e9 + np.arange(points)[None] * 8e6 / points
    cycles = frequency_hz * delay_s + frequency_hz.mean() * rate * (time_s - time_s.mean())[:, None, None]
    cross = snr / (dumps * (points - 1)) ** 0.5 * np.exp(2j * np.pi * cycles) + random.normal(
        size=(*cycles.shape, 2)
    ) @ [1, 1j]
    power = np.full(frequency_hz.shape, 2**0.5 / 100)
    return fit_fringes(Visibilities(time_s, frequency_hz, cross, np.full((dumps, 1), 1e4), power, power))


@pytest.mark.parametrize("dumps", [16, 300])
def test_fringes_are_found_anywhere_in_the_window_at_the_bound(dumps):
    scaled = []
    for seed, (delay_s, rate) in enumerate(np.random.default_rng(0).uniform(-1, 1, (120, 2)) * [1.9e-6, 2e-10]):
        own = fringe(seed, 30, delay_s, rate, dumps).own
        scaled.append(((own.delay_s[0] - delay_s) / own.delay_sigma_s[0], (own.rate[0] - rate) / own.rate_sigma[0]))
    assert np.sqrt(np.mean(np.square(scaled), axis=0)) == pytest.approx([1, 1], abs=0.2)
    assert own.delay_sigma_s[0] == pytest.approx(12**0.5 / (2 * np.pi * 8e6 * 30), rel=0.12, abs=0)


def test_the_detection_threshold():
    assert not any(fringe(seed, 0, 0, 0).detected[0] for seed in range(200))
    assert all(fringe(seed, 11, 1e-7, 0).detected[0] for seed in range(50))


def test_wrong_ambiguities_do_not_pull_a_mean():
    value = np.random.default_rng(0).normal(3, 0.1, 100)
    mean, sigma, share = robust_mean(np.r_[value, np.full(60, 55.0), -900], np.full(161, 0.1))
    assert (mean, sigma) == pytest.approx((value.mean(), 0.01))
    assert not share[100:].any()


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
