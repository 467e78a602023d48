import numpy as np
import pytest

from dorfringe.host._simulator.truth import turbulence_s
from dorfringe.pipeline import RealtimeBias, connect_scans

SKY_HZ = 8471e6


def scans(seed, count=2, gap=300, rms_s=10e-12):
    random = np.random.default_rng(seed)
    time_s = np.concatenate([n * (300 + gap) + np.arange(300) for n in range(count)])
    path_s = (
        turbulence_s(random, time_s[-1] + 1, rms_s)[time_s] + random.normal(0, 0.5e-12, time_s.size) + 1e-12 * time_s
    )
    return time_s, path_s, np.repeat(np.arange(count), 300)


def test_the_simulated_turbulence_has_its_structure_function():
    paths_s = np.array([turbulence_s(np.random.default_rng(seed), 601, 1.0) for seed in range(600)])
    for lag in (3, 300):
        assert np.sqrt(np.mean((paths_s[:, lag:] - paths_s[:, :-lag]) ** 2)) == pytest.approx(
            (lag / 300) ** (5 / 6), rel=0.08
        )


def test_whole_cycles_are_taken_out_in_any_order_of_points():
    time_s, path_s, scan = scans(1, 4)
    path_s[7] = np.nan
    order = np.random.default_rng(0).permutation(time_s.size)
    found = connect_scans(
        time_s[order], (path_s + np.array([0, 7, -200, 3])[scan] / SKY_HZ)[order], scan[order], frequency_hz=SKY_HZ
    )
    np.testing.assert_allclose(found.delay_s, path_s[order], rtol=0, atol=1e-18)
    np.testing.assert_allclose(found.offset_s * SKY_HZ, [7, -207, 203])
    assert found.joined.all()
    assert not found.arc.any()


def test_the_default_beats_the_polynomial_and_both_know_their_errors():
    for method, low_s, high_s in (("turbulence", 5e-12, 10e-12), ("polynomial", 28e-12, 50e-12)):
        found = [connect_scans(*scans(seed), method=method) for seed in range(80)]
        error_s, sigma_s = np.array([(own.offset_s[0], own.sigma_s[0]) for own in found]).T
        assert low_s < np.sqrt(np.mean(error_s**2)) < high_s
        assert 0.8 < np.sqrt(np.mean((error_s / sigma_s) ** 2)) < 1.25


def test_the_polynomial_offset_minimises_the_papers_residual():
    time_s, path_s, scan = scans(2)
    best_s = connect_scans(time_s, path_s, scan, method="polynomial").offset_s[0]
    misfits = [
        np.polynomial.Polynomial.fit(time_s, path_s - (best_s + step) * scan, 9, full=True)[1][0][0]
        for step in (-1e-14, 0, 1e-14)
    ]
    assert np.argmin(misfits) == 1


@pytest.mark.parametrize(("gap", "rms_s", "jump_cycles"), [(7200, 10e-12, 0), (300, 150e-12, 0), (5, 10e-12, 0.3)])
def test_what_cannot_be_bridged_starts_a_new_arc(gap, rms_s, jump_cycles):
    time_s, path_s, scan = scans(3, gap=gap, rms_s=rms_s)
    delay_s = path_s + (5 + jump_cycles) * scan / SKY_HZ
    found = connect_scans(time_s, delay_s, scan, frequency_hz=SKY_HZ)
    assert not found.joined[0]
    np.testing.assert_array_equal(found.arc, scan)
    np.testing.assert_array_equal(found.delay_s, delay_s)


def test_too_few_points_and_bad_arguments():
    assert not connect_scans([0, 1, 9], [0, 0, 1e-9], ["a", "a", "b"]).joined[0]
    assert connect_scans([], [], []).joined.size == connect_scans([0, 1], [0, 0], [4, 4]).joined.size == 0
    with pytest.raises(ValueError, match="overlap"):
        connect_scans([0, 1, 2], [0, 0, 0], [0, 1, 0])
    with pytest.raises(ValueError, match="method"):
        connect_scans([0], [0], [0], method="spline")


def test_the_real_time_rule_anchors_on_the_first_ten_points_and_then_carries_on():
    group_s = np.r_[1, 3, np.nan, 2, 2, 900, 2, 1, 3, 2, [50] * 5] * 1e-10
    estimator = RealtimeBias()
    found_s = [estimator.update(7e-9 + n * 1e-12, group + n * 1e-12, 1e-10) for n, group in enumerate(group_s)]
    assert np.isnan(found_s[:9]).all()
    np.testing.assert_allclose(found_s[9:], 2e-10 + np.arange(9, 15) * 1e-12, rtol=1e-9)
    assert estimator.bias_sigma_s == pytest.approx(1e-10 / 8**0.5, rel=1e-9, abs=0)
