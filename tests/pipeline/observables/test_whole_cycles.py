"""Whole cycles against a quasar, from the simulator's correlations. benchmarks/ has them by the hundred."""

import json
from dataclasses import replace

import ccsds_ndm
import numpy as np
import pytest
from compare_with_truth import read_rows
from cycle_trials import STATED, alternating, outcome, steady_pass, trial
from station_trials import solved

from dorfringe import host
from dorfringe.host._formats import parse_utc
from dorfringe.host._simulator import Dropout, Truth, write_correlation
from dorfringe.host._simulator.scenario import CARRIER_HZ, Jump
from dorfringe.pipeline._common import NS
from dorfringe.pipeline._observables import sky_map

BRIEF = replace(steady_pass(0.5), scans=alternating(0.25, 100, 300))
LONG = replace(steady_pass(5, stations=4, apart_s=2e-12), scans=alternating(5, 100, 600), turbulence_s=10e-12)
LONG = replace(LONG, correlation={"CAL": 5e-3, "REF": 5e-3})


def with_keys(scenario, **keys):
    """Those given as None are taken out."""
    return replace(scenario, processing={k: v for k, v in (scenario.processing | keys).items() if v is not None})


@pytest.fixture(scope="module")
def long_pass(tmp_path_factory):
    truth, out = Truth(LONG), tmp_path_factory.mktemp("long")
    write_correlation(truth, out)
    return truth, out, host.solve(out)


@pytest.mark.long
def test_a_long_pass_is_fixed_on_the_geometry(long_pass):
    truth, out, summary = long_pass
    table, (entry,) = host.load(out).referenced_phase_delay, summary["whole_cycles"]
    good = table["flag"] == ""
    assert good.mean() > 0.99
    table = {name: column[good] for name, column in table.items()}
    assert set(zip(table["reference"], table["cycles"])) == {("REF", "fixed")}
    time_s = (np.array([parse_utc(own) for own in table["time_utc"]]) - parse_utc(LONG.start)) / NS
    true_s = np.array([truth.model_s("PROBE", n, time_s) + truth.orbit_error_s("PROBE", n, time_s) for n in range(4)])
    a, b = ([LONG.station_ids.index(own) for own in table[key]] for key in ("station_a", "station_b"))
    error_s = table["delay_s"] - (true_s[b, range(len(b))] - true_s[a, range(len(a))])
    assert np.sqrt(np.mean(error_s**2)) < 6e-12
    assert np.all(abs(error_s) < 4.5 * np.hypot(table["sigma_s"], table["bias_sigma_s"]))

    assert (entry["cycles"], entry["needed"], entry["chance_wrong"] < 1e-3) == ("fixed", None, True)
    group, floating, fixed = entry["offsets"].values()
    assert group["major_nrad"] > floating["major_nrad"] > 2 * fixed["major_nrad"]
    assert np.hypot(fixed["east_nrad"] - 60, fixed["north_nrad"] + 35) < 3 * fixed["major_nrad"] < 3
    assert json.loads((out / "summary.json").read_text()) == summary
    assert 'class="whole-cycles"' in (out / "report.html").read_text()


@pytest.mark.long
def test_fixed_delays_go_into_a_message_of_their_own(long_pass):
    truth, out, _ = long_pass
    segments = ccsds_ndm.from_file(str(out / "fixed_phase_delay.tdm")).body.segments
    assert len(segments) == 12
    for segment in segments:
        meta, records = segment.metadata, [own for own in segment.data.observations if "FREQ" not in own.keyword]
        assert "NOT ORDINARY DOR" in meta.comment[0]
        assert "PHASE_DELAY" in meta.track_id
        source, (a, b) = meta.participant_1, map(LONG.station_ids.index, (meta.participant_2, meta.participant_3))
        time_s = received_s = (np.array([parse_utc(str(own.epoch)) for own in records]) - parse_utc(LONG.start)) / NS
        for _ in range(2):
            time_s = received_s - truth.model_s(source, a, time_s)
        true_s = [truth.model_s(source, n, time_s) + truth.orbit_error_s(source, n, time_s) for n in (a, b)]
        assert np.abs([own.value for own in records] - (true_s[1] - true_s[0])).max() < 25e-12


@pytest.mark.long
def test_the_map_peaks_on_the_truth_and_zenith_delays_are_found():
    truth = Truth(with_keys(replace(LONG, sky=LONG.sky._replace(zenith_m=0.05)), zenith_sigma_m=0.05))
    solution = solved(truth)
    (found,) = solution.cycle_passes
    true_m, (value_m, sigma_m) = 0.05 * truth.zenith[:, 0], np.transpose(list(found.zenith_m.values()))
    assert np.all(abs(value_m - true_m) < 3 * sigma_m)
    assert sigma_m.min() < 0.6 * 0.05
    assert not outcome(truth, solution).is_wrong

    (found,) = solved(Truth(LONG)).cycle_passes
    seen = sky_map(found.phases, np.array([50e-9, -30e-9]), np.zeros(2), 0.0)
    north, east = np.unravel_index(seen.coherence.argmax(), seen.coherence.shape)
    assert (seen.east_rad[east], seen.north_rad[north]) == pytest.approx((60e-9, -35e-9), abs=1.5e-9)
    assert seen.coherence.max() > 0.95


@pytest.mark.long
@pytest.mark.parametrize("stated", [None, STATED["orbit_drift_nrad_per_h"]], ids=["by default", "against the job"])
def test_a_drifting_orbit_error_fixes_nothing_wrongly(stated):
    drifting = replace(LONG, sky=LONG.sky._replace(drift_nrad_per_h=(4.0, -7.0)))
    found = trial(with_keys(drifting, orbit_drift_nrad_per_h=stated))
    assert not found.is_wrong
    assert found.worst < 4
    assert found.fits == (stated is None)


@pytest.mark.long
def test_an_ionosphere_that_changes_through_the_pass_widens_the_sigmas():
    def tec_tecu(source, station, time_s):
        slant = {"CAL": 1.5, "REF": 1.06, "PROBE": 1.0}[source]
        return slant * (10, 30, 15, 25)[station] * (1 + np.sin(time_s / 7200 + 2 * station))

    found = trial(replace(LONG, tec_tecu=tec_tecu))
    assert not found.is_wrong
    assert found.worst < 4


def test_a_brief_pass_floats_and_says_why(tmp_path):
    write_correlation(Truth(BRIEF), tmp_path)
    summary = host.solve(tmp_path)
    (entry,) = summary["whole_cycles"]
    assert (entry["cycles"], entry["offsets"]["fixed"], summary["verdict"]) == ("float", None, "good")
    assert entry["chance_wrong"] > 0.05
    assert "a longer pass" in entry["needed"]
    assert {row["cycles"] for row in read_rows(tmp_path / "referenced_phase_delay.csv")} == {"float"}
    assert not (tmp_path / "fixed_phase_delay.tdm").exists()


@pytest.mark.parametrize(
    "change",
    [
        {"scans": BRIEF.scans[1:-1]},
        {"scans": (BRIEF.scans[0], *BRIEF.scans[2:-2], BRIEF.scans[-1])},
        {"dropouts": (Dropout(0, 880, 90),), "turbulence_s": 150e-12},
        {"jumps": (Jump(1, 1000, resets_phases=True),)},
        {"recorders": BRIEF.recorders[:2]},
        {"clock_drift": 3e-11, "ripple_deg": 2.0},
    ],
    ids=["no calibrator", "spacecraft first", "a dropout in a poor sky", "a break", "one baseline", "a fast clock"],
)
def test_floating_rows_are_within_their_sigmas(change):
    found = trial(replace(BRIEF, **change))
    assert found.worst < 4
    assert found.miss_sigmas.get("floating", 0) < 3.5


def test_precise_group_delays_fix_the_cycles_without_any_geometry():
    """Tones that span 380 MHz, as at Ka band."""
    tones_hz = (-190e6, -19e6, 4e6, 60e6, 190e6)
    bands = tuple(BRIEF.bands[0]._replace(low_hz=CARRIER_HZ + hz - 1e6) for hz in (0, *tones_hz))
    truth = Truth(replace(BRIEF, sky=None, tone_offsets_hz=tones_hz, bands=bands))
    solution = solved(truth)
    for (index, baseline), (_, _, rows) in solution.referenced.items():
        (a, b), time_s = solution.schedule.baselines[baseline], BRIEF.scans[index].start_s + rows.time_s
        error_s = rows.residual_s - truth.orbit_error_s("PROBE", b, time_s) + truth.orbit_error_s("PROBE", a, time_s)
        assert rows.is_fixed.mean() > 0.98
        assert abs(error_s[rows.is_fixed]).max() < 15e-12
