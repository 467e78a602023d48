"""Bandwidth synthesis and bias removal, as a scientist calls them."""

import numpy as np
import pytest

from dorfringe.pipeline import remove_bias, synthesise_delay

SKY_HZ = 8471e6 + np.array([19.25e6, 0, -65e3, 3.85e6, 65e3, -19.25e6])


def synthesised(seed, sigma_cycles, initial_sigma_s):
    """The result, and its error."""
    random = np.random.default_rng(seed)
    delay_s = random.normal() * initial_sigma_s
    phase_cycles = (SKY_HZ * delay_s + random.random() + random.normal(size=6) * sigma_cycles) % 1
    found = synthesise_delay(SKY_HZ, phase_cycles, sigma_cycles, initial_s=0, initial_sigma_s=initial_sigma_s)
    return found, found.delay_s - delay_s


def test_two_tones_give_equation_1():
    found = synthesise_delay([8e9, 8.01e9], [0.9, 0.1], [0.003, 0.004], initial_s=110e-9, initial_sigma_s=10e-9)
    assert (found.delay_s * 1e7, found.sigma_s * 1e7) == pytest.approx((1.2, 0.005))
    assert found.chance_wrong < 1e-9


def test_the_sigma_matches_the_scatter():
    trials = [synthesised(seed, np.array([2, 0.5, 1, 2, 1, 2]) * 1e-3, 1e-6) for seed in range(300)]
    assert max(found.chance_wrong for found, _ in trials) < 1e-3
    assert np.std([error_s / found.sigma_s for found, error_s in trials]) == pytest.approx(1, abs=0.12)


def test_the_chance_matches_how_often_it_is_wrong():
    trials = [synthesised(seed, 0.012, 1e-6) for seed in range(600)]
    wrong = sum(abs(error_s) > 10e-9 for _, error_s in trials)
    assert wrong > 30
    assert sum(found.chance_wrong for found, _ in trials) == pytest.approx(wrong, rel=0.25)


def test_phases_that_no_delay_explains_are_not_trusted():
    phase_cycles = SKY_HZ * 20e-9 + np.array([0, 0, 0, 0.04, 0, 0])
    assert synthesise_delay(SKY_HZ, phase_cycles, 1e-3, initial_s=0, initial_sigma_s=50e-9).chance_wrong == 1
    phase_cycles[3] = np.nan
    found = synthesise_delay(SKY_HZ, phase_cycles, 1e-3, initial_s=0, initial_sigma_s=50e-9)
    assert (found.delay_s * 1e9, found.chance_wrong) == pytest.approx((20, 0), abs=1e-3)


def test_an_initial_value_that_says_nothing_leaves_it_open():
    assert synthesise_delay(SKY_HZ[:2], [0, 0.3], 1e-3, initial_s=0, initial_sigma_s=1.0).chance_wrong > 0.9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(([1, 2], [0], 1), "equally long"), (([1, 2], [0, 0], 0), "positive"), (([1, 1], [0, 0], 1), "two or more")],
)
def test_synthesis_refuses(arguments, message):
    with pytest.raises(ValueError, match=message):
        synthesise_delay(*arguments, initial_s=0, initial_sigma_s=1)


def test_the_bias_is_the_weighted_mean_without_wrong_ambiguities():
    path_s, sigma_s = np.linspace(0, 5e-9, 6), np.array([1, 2, 1, 1, 1, 1]) * 1e-10
    group_s = path_s + np.array([1e-10, -1e-10, 0, np.nan, 26e-9, np.nan])
    found = remove_bias(path_s + 3e-9, group_s, sigma_s)
    assert (found.bias_s, found.bias_sigma_s) == pytest.approx((3e-9 - 0.75e-10 / 2.25, 1e-10 / 1.5), abs=1e-16)
    np.testing.assert_allclose(found.delay_s, path_s + 0.75e-10 / 2.25, atol=1e-16)


def test_a_bias_needs_a_group_delay():
    with pytest.raises(ValueError, match="no time has both"):
        remove_bias([1.0, np.nan], [np.nan, 1.0], 1.0)
