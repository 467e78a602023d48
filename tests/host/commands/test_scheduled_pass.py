"""A schedule with sub-arrays, two modes, a clock break, 100 pointings and a station that leaves early."""

from dataclasses import replace

import numpy as np
import pytest
from compare_with_truth import errors, read_rows
from helpers import assert_honest, edit
from lunar_pass import LUNAR, OFFSET_M, built_in_geometry, lunar_orbit
from model_files import QUASARS
from small_schedule import scan_text, schedule_text

from dorfringe import host
from dorfringe.host._simulator import Recorder, write_observation
from dorfringe.host._simulator.scenario import SITES_M, Dropout, Jump, Scan, dor_bands

pytestmark = pytest.mark.long
ALL, EAST, WEST = tuple(SITES_M), ("Sh", "Bj"), ("Ur", "Km")
BREAK_S, STEP_S = 172, 400e-6  # at Bj; beyond the range of the fringe search
LEAVES_S = 27  # Km, in the middle of its scan


def plan():
    """Each scan, and its stations."""
    scans = [(Scan("CAL", 0, 2), ALL), (Scan("REF", 3, 2), ALL), (Scan("PROBE", 25, 6), ALL)]
    scans += [(Scan("PROBE", 32 + 3 * n, 2), EAST if 10 <= n < 14 else ALL) for n in range(44)]
    scans += [(Scan("REF", 63, 3), WEST), (Scan("PROBE", 69, 2), WEST), (Scan("REF", 168, 2), ALL)]
    scans += [(Scan("CAL", 173, 2), ALL), (Scan("REF", 176, 2), ALL)]
    scans += [(Scan("PROBE", 180 + 3 * n, 2), ("Sh", "Bj", "Ur") if n > 40 else ALL) for n in range(54)]
    return sorted([*scans, (Scan("REF", 343, 2), ALL)], key=lambda own: own[0].start_s)


def vex(scenario):
    frequencies = ""
    for name, bands in (("Wide", scenario.bands), ("Narrow", scenario.probe_bands)):
        channels = (f"chan_def = : {low} Hz : U : {width} Hz : &C{n} : &B{n};" for n, (low, width) in enumerate(bands))
        frequencies += f"def {name}; {' '.join(channels)} enddef;\n"
    sources = "".join(
        f"def {q}; source_type = calibrator; ra = {ra}; dec = {dec}; enddef;\n" for q, (ra, dec) in QUASARS.items()
    )
    scans = ""
    for (source, start_s, duration_s), stations in plan():
        spans_s = {code: (0, LEAVES_S - 25 if (code, start_s) == ("Km", 25) else duration_s) for code in stations}
        if source == "PROBE":
            source = f"CE2-{start_s:04}"
            sources += f"def {source}; source_type = target; ra = 00h30m00.0s; dec = 09d00'00.0\"; enddef;\n"
        scans += scan_text(start_s, source, "Wide" if source in QUASARS else "Narrow", **spans_s)
    later = f"2011y093d05h{BREAK_S // 60:02}m{BREAK_S % 60:02}s"
    return schedule_text(
        MODE="def Wide; ref $FREQ = Wide; enddef;\ndef Narrow; ref $FREQ = Narrow; enddef;",
        FREQ=frequencies,
        CLOCK=f"def Bj; clock_early = 2011y093d : 0 usec; clock_early = {later} : {STEP_S} sec; enddef;",
        SOURCE=sources,
        SCHED=scans,
    )


@pytest.fixture(scope="module")
def observed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scheduled")
    (folder / "orbit.oem").write_text(lunar_orbit(OFFSET_M))
    scenario = replace(
        LUNAR,
        recorders=(Recorder(),) * 4,
        scans=tuple(scan for scan, _ in plan()),
        probe_bands=dor_bands(50e3),
        subcarrier_offsets_hz=(),
        drift_hz_per_s=0.5,
        clock_drift=1e-12,
        jumps=(Jump(1, BREAK_S, STEP_S, resets_phases=True),),
        dropouts=(Dropout(3, LEAVES_S, 4),),
        geometry=built_in_geometry(folder, 350),
    )
    write_observation(scenario, folder)
    for number, (_, stations) in enumerate(plan(), 1):
        for code in set(ALL) - set(stations):
            (folder / f"{code}_{number:03}.vdif").unlink()
    (folder / "pass.vex").write_text(vex(scenario))
    (folder / "orbit.oem").write_text(lunar_orbit(0.97 * OFFSET_M))
    job = host.init([folder / "pass.vex"], folder / "job.toml", overwrite=True)
    signal = f'carrier_hz = 8471e6\ntone_offsets_hz = {list(scenario.tone_offsets_hz)}\nephemeris = "orbit.oem"'
    edit(job, 'aliases = ["CE*"]', f'aliases = ["CE*"]\n{signal}')
    return folder, host.run(job, folder / "out", backend="cpu")


def test_the_delays_are_right_and_none_is_flagged(observed):
    folder, summary = observed
    assert sum(scan["source"] == "CE" for scan in summary["scans"]) == 100
    assert_honest(folder / "truth.csv", folder / "out")
    for error_s, sigma_s, _ in errors(folder / "truth.csv", folder / "out" / "delta_dor.csv").values():
        assert np.all(np.abs(error_s) < 4 * sigma_s)
    for table in ("fringes", "group_delay", "phase_delay", "delta_dor", "closure"):
        assert {row["flag"] for row in read_rows(folder / "out" / f"{table}.csv")} == {""}, table


def test_there_is_a_row_for_each_scheduled_second_and_no_other(observed):
    expected = sum(scan.duration_s * len(own) * (len(own) - 1) // 2 for scan, own in plan() if scan.source == "PROBE")
    assert len(read_rows(observed[0] / "out" / "phase_delay.csv")) == expected - 3 * (31 - LEAVES_S)


def test_nothing_is_warned_of_and_only_the_break_ends_an_arc(observed):
    assert observed[1]["warnings"] == []
    arcs = [
        (own["phase_delay"]["arcs"], "Bj" in (own["station_a"], own["station_b"])) for own in observed[1]["baselines"]
    ]
    assert all(count == 1 + has_break for count, has_break in arcs), arcs
