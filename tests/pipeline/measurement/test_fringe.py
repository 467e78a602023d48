"""The fringe fit against closed forms."""

import numpy as np
import pytest

from dorfringe import pipeline
from dorfringe.pipeline._common import Visibilities
from dorfringe.pipeline._measurement.quasar import fit_fringes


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
        own = fringe(seed, 30, delay_s, rate, dumps).separate
        scaled.append(((own.delay_s[0] - delay_s) / own.delay_sigma_s[0], (own.rate[0] - rate) / own.rate_sigma[0]))
    assert np.sqrt(np.mean(np.square(scaled), axis=0)) == pytest.approx([1, 1], abs=0.2)
    assert own.delay_sigma_s[0] == pytest.approx(12**0.5 / (2 * np.pi * 8e6 * 30), rel=0.12, abs=0)


def test_the_detection_threshold():
    assert not any(fringe(seed, 0, 0, 0).detected[0] for seed in range(200))
    assert all(fringe(seed, 11, 1e-7, 0).detected[0] for seed in range(50))


FREQUENCY_HZ, TIME_S = 8.4e9 + 125e3 * np.arange(32), 100 + np.arange(24) / 4


def plain(seed, amplitude, delay_s=0.7e-6, rate=4e-11):
    """In arbitrary units, with noise of 3e5 in each part."""
    cycles = FREQUENCY_HZ * (delay_s + rate * (TIME_S[:, None] - TIME_S.mean()))
    return 3e5 * (
        amplitude * np.exp(2j * np.pi * cycles) + np.random.default_rng(seed).normal(size=(24, 32, 2)) @ [1, 1j]
    )


@pytest.mark.parametrize("amplitude", [0.5, 30])
def test_a_plain_fit_finds_its_own_noise(amplitude):
    fits = [pipeline.fit_fringe(plain(seed, amplitude), FREQUENCY_HZ, TIME_S) for seed in range(100)]
    scaled = [
        (
            (fit.delay_s - 0.7e-6) / fit.delay_sigma_s,
            (fit.rate - 4e-11) / fit.rate_sigma,
            ((fit.phase_cycles - fit.frequency_hz * 0.7e-6 + 0.5) % 1 - 0.5) / fit.phase_sigma_cycles,
        )
        for fit in fits
    ]
    assert all(fit.detected for fit in fits)
    assert np.sqrt(np.mean(np.square(scaled), axis=0)) == pytest.approx([1, 1, 1], abs=0.2)
    assert np.mean([fit.snr for fit in fits]) == pytest.approx(amplitude * (24 * 31) ** 0.5, rel=0.03)


def test_a_plain_fit_of_noise_detects_nothing():
    assert not any(pipeline.fit_fringe(plain(seed, 0), FREQUENCY_HZ, TIME_S).detected for seed in range(100))


def test_a_plain_fit_leaves_out_gaps_and_interference():
    cross = plain(0, 1)
    cross[3:9], cross[:, 20] = np.nan, 0
    cross[:, 11] *= 40
    fit = pipeline.fit_fringe(cross, FREQUENCY_HZ, TIME_S)
    assert fit.detected
    assert abs(fit.delay_s - 0.7e-6) < 4 * fit.delay_sigma_s
    # What the line may leak into the other points widens the sigma.
    bound_s = 12**0.5 / (2 * np.pi * 4e6 * (18 * 27) ** 0.5)
    assert bound_s < fit.delay_sigma_s < 3 * bound_s


def test_a_plain_fit_of_one_noiseless_spectrum():
    fit = pipeline.fit_fringe(np.exp(2j * np.pi * FREQUENCY_HZ * -2.2e-6)[None], FREQUENCY_HZ, [0])
    assert (fit.detected, fit.delay_s, fit.rate_sigma) == (True, pytest.approx(-2.2e-6, abs=1e-12), np.inf)


@pytest.mark.parametrize(
    ("cross", "frequency_hz", "message"),
    [
        (plain(0, 1).T, FREQUENCY_HZ, "time, frequency"),
        (plain(0, 1), FREQUENCY_HZ[::-1], "even steps"),
        (plain(0, 1) * 0, FREQUENCY_HZ, "no data"),
    ],
)
def test_a_plain_fit_refuses(cross, frequency_hz, message):
    with pytest.raises(ValueError, match=message):
        pipeline.fit_fringe(cross, frequency_hz, TIME_S)
