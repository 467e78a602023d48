"""Steps at a station are named, measured and taken out, and what cannot be seen is stated."""

from dataclasses import replace

import numpy as np
import pytest
from compare_with_truth import read_rows
from event_trials import nodding, ordinary_pass, outcome, random_trial
from station_trials import solved

from dorfringe import host
from dorfringe.host._job import pass_schedule
from dorfringe.host._simulator import Truth, write_correlation
from dorfringe.host._simulator.scenario import Dropout, Jump, Scan
from dorfringe.host._store import open_store
from dorfringe.pipeline._common import Flag, is_good
from dorfringe.pipeline._estimation import parts
from dorfringe.pipeline._observables import referenced
from dorfringe.pipeline._solve import LiveEstimator

# The spacecraft's scans begin at 260, 500, 740 and 980 s, and last 80 s.
ORDINARY = replace(ordinary_pass(2, cycles=4), correlation={"CAL": 1.5e-2, "REF": 4e-3}, carrier_dbhz=44.0)


def with_jumps(*jumps):
    truth = Truth(replace(ORDINARY, jumps=jumps))
    return truth, solved(truth)


@pytest.mark.parametrize(
    ("jump", "kind", "size"),
    [
        (Jump(2, 485, clock_s=8.7e-9), "clock", 8.7e-9),
        (Jump(0, 541.3, if_slip_s=-1e-9), "clock", -1e-9),
        (Jump(1, 541.3, sample_slip_s=125e-9), "sample_slip", 125e-9),
        (Jump(1, 595, channel=3, channel_cycles=25 / 360), "channel_phase", -25 / 360),  # a lag counts as positive
    ],
    ids=["a clock break", "a slip of the IF in a scan", "a slip of one sample", "a converter relocks"],
)
def test_a_step_is_named_and_both_sides_are_kept(jump, kind, size):
    truth, solution = with_jumps(jump)
    (event,) = solution.events
    assert (event.stations, event.kind) == ((jump.station,), kind)
    assert event.after_s <= jump.time_s <= event.before_s < event.after_s + 31
    assert abs(event.size - size) < 4 * event.sigma < 0.5 * abs(size)
    found = outcome(truth, solution)
    assert found.kept > 0.95
    assert max(abs(errors).max() for errors in found.scaled.values()) < 4.5


def test_the_rows_of_a_slip_that_comes_back_within_a_scan_are_flagged():
    truth, solution = with_jumps(Jump(1, 520.4, if_slip_s=1e-9), Jump(1, 555.4, if_slip_s=-1e-9))
    assert list(solution.group[4, 0].flag) == [Flag.GOOD] * 4 + [Flag.OUTLIER] * 7 + [Flag.GOOD] * 5
    assert outcome(truth, solution).excess < 4


def test_the_summary_lists_the_events_and_a_gap_lowers_no_verdict(tmp_path):
    write_correlation(Truth(replace(ORDINARY, jumps=(Jump(2, 485, clock_s=8.7e-9),))), tmp_path)
    summary = host.solve(tmp_path)
    (event,) = summary["events"]
    assert (event["station"], event["kind"], event["unit"]) == ("Ur", "clock", "s")
    assert event["size"] == pytest.approx(8.7e-9, abs=0.2e-9)
    assert (event["after_utc"], event["before_utc"]) == ("2011-04-03T05:07:50", "2011-04-03T05:08:20")
    assert summary["verdict"] == "degraded"

    write_correlation(Truth(replace(ORDINARY, turbulence_s=200e-12)), tmp_path)
    summary = host.solve(tmp_path)
    assert (summary["verdict"], summary["events"]) == ("good", [])
    assert "turbulence" in {raised["source"] for raised in summary["raised_errors"]}
    assert "gaps could not be bridged" in summary["notes"][-1]
    assert summary["notes"][-1] in (tmp_path / "report.html").read_text()


def test_a_step_that_is_not_found_moves_delta_dor_by_less_than_undetected_s():
    """The two passes have the same noise, so their difference is the step's doing alone."""
    _, sound = with_jumps()
    _, upset = with_jumps(Jump(1, 485, channel=3, channel_cycles=0.7 / 360))
    assert not upset.events
    moved_s = [abs(delta.residual_s - sound.delta_dor[key].residual_s) for key, delta in upset.delta_dor.items()]
    undetected_s = [delta.undetected_s for delta in upset.delta_dor.values()]
    assert max(moved_s) > 10e-12
    assert np.all(np.less(moved_s, undetected_s))
    assert max(undetected_s) < 10 * max(delta.sigma_s for delta in upset.delta_dor.values())


@pytest.mark.parametrize(("subcarriers_hz", "modulus_s"), [((-65e3, 65e3), 0.0), ((), 1 / 3.8504e6)])
def test_an_ambiguity_that_only_the_model_resolves_carries_its_modulus(subcarriers_hz, modulus_s, tmp_path):
    write_correlation(Truth(replace(ORDINARY, subcarrier_offsets_hz=subcarriers_hz, scans=nodding(1))), tmp_path)
    summary = host.solve(tmp_path)
    stated_s = [offset["modulus_s"] for offset in summary["sky_offsets"]]
    for table in ("group_delay", "phase_delay", "delta_dor", "referenced_phase_delay"):
        stated_s += [float(row["modulus_s"]) for row in read_rows(tmp_path / f"{table}.csv") if not row["flag"]]
    assert len(stated_s) > 500
    assert stated_s == pytest.approx([modulus_s] * len(stated_s), rel=1e-3, abs=0)


def test_an_orbit_that_one_baseline_refutes_resolves_nothing_on_the_others():
    far = ORDINARY.sky._replace(offset_nrad=(12e3, 0))  # 19 ns on the shortest baseline, and 114 on the longest
    solution = solved(Truth(replace(ORDINARY, subcarrier_offsets_hz=(), scans=nodding(1), sky=far)))
    assert solution.refuted == {"PROBE"}
    assert {flag for rows in solution.group.values() for flag in rows.flag} == {Flag.AMBIGUOUS}


def test_a_pass_that_is_estimated_in_parts_gives_the_same_delays(monkeypatch):
    truth, whole = with_jumps(Jump(2, 725, clock_s=3e-9))
    monkeypatch.setattr(parts, "_MOST_PHASES", 50)
    divided = solved(truth)
    assert [event[:4] for event in divided.events] == [event[:4] for event in whole.events]
    for key, delta in divided.delta_dor.items():
        assert abs(delta.residual_s - whole.delta_dor[key].residual_s) < delta.sigma_s
    assert outcome(truth, divided).excess < 4


def test_a_failure_to_tie_the_reference_loses_only_the_referenced_phase(monkeypatch, tmp_path):
    def fail(*_):
        raise np.linalg.LinAlgError("not positive definite")

    monkeypatch.setattr(referenced, "tie_to_reference", fail)
    write_correlation(Truth(replace(ORDINARY, scans=nodding(1))), tmp_path)
    assert host.solve(tmp_path)["warnings"] == [
        "The referenced phase delays could not be solved: not positive definite."
    ]
    assert [row["flag"] for row in read_rows(tmp_path / "delta_dor.csv")] == [""] * 3


def test_live_rows_after_a_slip_are_right_or_flagged(tmp_path):
    truth = Truth(replace(ORDINARY, jumps=(Jump(1, 541.3, if_slip_s=4e-9),)))
    batch = solved(truth)
    good = []
    with open_store(write_correlation(truth, tmp_path)) as store:
        live = LiveEstimator(schedule := pass_schedule(store.job))
        for index, scan in enumerate(schedule.scans):
            if scan.kind != "spacecraft":
                live.add_quasar(store, index)
                continue
            for key, rows in live.solve_stretch(store, index).group.items():
                both = is_good(rows.flag) & is_good(batch.group[key].flag)
                assert np.all(abs(rows.residual_s - batch.group[key].residual_s)[both] < 4 * rows.sigma_s[both])
                good += list(both)
    assert np.mean(good) > 0.85


@pytest.mark.long
def test_random_passes_with_and_without_steps():
    found = [random_trial(seed) for seed in range(1000, 1020)]
    assert max(one.excess for one in found) < 5
    assert not any(one.events for one in found if not one.jumps)
    assert np.mean([one.kept for one in found]) > 0.9
    assert 0.75 < np.concatenate([one.scaled["delta_dor"] for one in found]).std() < 1.25


def test_a_group_delay_whose_middle_lies_in_a_gap_of_the_carrier_is_kept():
    scans = Scan("REF", 0, 60), Scan("PROBE", 70, 4), Scan("REF", 80, 60)
    truth = Truth(replace(ORDINARY, scans=scans, dropouts=(Dropout(0, 71, 2),)))
    for (_, baseline), delta in solved(truth).delta_dor.items():
        a, b = [(0, 1), (0, 2), (1, 2)][baseline]
        true_s = np.diff([truth.orbit_error_s("PROBE", n, np.array([72.0]))[0] for n in (a, b)])[0]
        assert not delta.flag
        assert abs(delta.residual_s - true_s) < 4 * np.hypot(delta.budget.random_s, delta.budget.systematic_s)


@pytest.mark.parametrize("time_s", [20.5, 60.5, 420.5, 1290.5], ids=["early", "calibrator", "reference", "last scan"])
def test_a_slip_within_a_quasar_scan_biases_no_table(time_s):
    truth, solution = with_jumps(Jump(1, time_s, if_slip_s=2e-9))
    found = outcome(truth, solution)
    assert found.kept > 0.99
    assert max(abs(errors).max() for errors in found.scaled.values()) < 4.5
    for event in solution.events:
        assert event.after_s <= time_s <= event.before_s
        assert event.size == pytest.approx(2e-9, abs=0.3e-9)


def test_slips_that_recur_are_not_taken_for_an_oscillator(tmp_path):
    truth = Truth(replace(ORDINARY, jumps=tuple(Jump(2, time_s, if_slip_s=1e-9) for time_s in (245, 595, 725, 1075))))
    solution = solved(truth)
    assert "oscillator" not in {event.kind for event in solution.events}
    assert outcome(truth, solution).excess < 4


def test_a_steered_maser_is_named_and_goes_into_the_budget():
    class Steered(Truth):
        def unknown_clock_s(self, station, time_s):
            return super().unknown_clock_s(station, time_s) + 5e-12 * np.maximum(time_s - 540, 0) * (station == 2)

    solution = solved(truth := Steered(ORDINARY))
    (event,) = solution.events
    assert (event.stations, event.kind) == ((2,), "clock_steered")
    assert event.after_s < 540 < event.before_s
    assert abs(event.size - 5e-12) < 2 * event.sigma < 1.2e-12
    assert abs(outcome(truth, solution).scaled["delta_dor"]).max() < 4
