"""Stations that are on the source for only a part of a scan, and recorders that ignore leap seconds."""

from dataclasses import replace

import numpy as np
import pytest
from compare_with_truth import read_rows
from helpers import PAIR, SMALL, edit, process, table_bytes

from dorfringe import host
from dorfringe.host._simulator import write_observation
from dorfringe.host._simulator.scenario import Dropout, Scan


def test_only_a_stations_own_span_is_correlated(tmp_path):
    """Ur is elsewhere after the first quarter, so using it all would halve the SNR."""
    job = write_observation(replace(SMALL, scans=(Scan("CAL", 0, 2),), dropouts=(Dropout(2, 0.5, 2),)), tmp_path)
    edit(job, "duration_s = 2", "duration_s = 2\nspans_s = { Ur = [0, 0.5] }")
    snr = [float(row["snr"]) for row in read_rows(process(tmp_path) / "fringes.csv") if row["channel"] == "all"]
    assert np.array(snr[1:]) / snr[0] == pytest.approx(0.25**0.5, rel=0.1)


@pytest.mark.long
def test_live_runs_wait_for_no_station_that_is_not_in_the_scan(observation, caplog):
    edit(observation / "job.toml", "duration_s = 6", "duration_s = 6\nspans_s = { Ur = [0, 4] }")
    text = (observation / "job.toml").read_text()
    (observation / "job.toml").write_text(text + 'stations = ["Sh", "Bj"]\n')
    (observation / "Ur_003.vdif").unlink()
    live = process(observation, "live", follow=True, late_s=600, idle_s=20)
    assert not caplog.messages
    assert table_bytes(live) == table_bytes(process(observation))
    rows = read_rows(live / "live_group_delay.csv")
    assert sorted((row["station_b"], row["flag"]) for row in rows) == [("Bj", "")] * 3 + [("Ur", "")] * 4


def ignoring_leap_seconds(folder, station, scan_s):
    """As a recorder counts them from the epoch 2000.0: with 86 400 s in each day, and so 2 s too few by 2011."""
    job = write_observation(replace(PAIR, scans=(Scan("CAL", 0, scan_s),)), folder)
    path = folder / f"{station}_001.vdif"
    words = np.fromfile(path, "<u4")
    frames = words.reshape(-1, 2 * int(words[2] & 0xFFFFFF))
    frames[:, 0] += int((np.datetime64("2011-01-01") - np.datetime64("2000-01-01")) / np.timedelta64(1, "s"))
    frames[:, 1] &= 0xFFFFFF
    frames.tofile(path)
    return job


@pytest.mark.long
@pytest.mark.parametrize("station", ["Sh", "Bj"])
def test_a_station_that_is_out_by_the_leap_seconds_is_told_so(station, tmp_path):
    advice = host.run(ignoring_leap_seconds(tmp_path, station, 5), tmp_path / "out", backend="cpu")["warnings"][0]
    assert f"{station} is behind, and that is just the 2 s of leap seconds" in advice


def test_so_is_one_whose_recording_then_misses_the_scan(tmp_path):
    job = ignoring_leap_seconds(tmp_path, "Bj", 1)
    with pytest.raises(host.InputError, match=r"2 s of leap seconds.*take 2 from its clock_offset_s"):
        process(tmp_path)
    edit(job, 'id = "Bj"', 'id = "Bj"\nclock_offset_s = -2')
    assert {row["flag"] for row in read_rows(process(tmp_path) / "fringes.csv")} == {""}
