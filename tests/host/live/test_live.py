"""Following recordings as they grow. Latency is measured in benchmarks/."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from compare_with_truth import errors, read_rows
from helpers import SMALL, flags, process, table_bytes, tabulate
from processes import Replay, wait_for

from dorfringe import host
from dorfringe.host._correlator import Worker
from dorfringe.host._simulator import Dropout, schedule, write_observation

PHASE, GROUP = "live_phase_delay.csv", "live_group_delay.csv"


def follow(folder, pool, **options):
    return pool.submit(host.correlate, folder / "job.toml", folder / "live", backend="cpu", follow=True, **options)


def rows(folder, name):
    return read_rows(folder / "live" / name) if (folder / "live" / name).exists() else []


def test_rows_follow_the_data_and_the_final_tables_equal_a_batch_run(tmp_path, monkeypatch):
    # The clocks' drift must come from the first calibrator scan alone.
    moving = {"orbit_error_rate": 3e-11, "clock_drift": 3e-12, "correlation": {"CAL": 0.5}}
    write_observation(replace(SMALL, scans=schedule(1, 18, 1), dropouts=(Dropout(2, 15, 2),), **moving), tmp_path)
    expected, replay = table_bytes(process(tmp_path)), Replay(tmp_path)
    computed, compute = [], Worker.__call__
    monkeypatch.setattr(Worker, "__call__", lambda self, work: computed.append(work) or compute(self, work))
    with ThreadPoolExecutor() as pool:
        done = follow(tmp_path, pool, idle_s=20, late_s=20)
        wait_for((tmp_path / "live" / PHASE).exists)
        # The spacecraft scan begins at 3 s. Its phase delays wait for the tenth.
        for time_s, groups, phases in ((5, 1, 0), (11, 4, 0), (13, 5, 10), (15, 6, 12), (21, 9, 18)):
            replay.until(time_s, torn_bytes=1000)
            wait_for(
                lambda wanted=(3 * groups, 3 * phases): (
                    (len(rows(tmp_path, GROUP)), len(rows(tmp_path, PHASE))) == wanted
                )
            )
        assert not done.done()
        replay.until(np.inf)
        tabulate(done.result().parent)
    assert table_bytes(tmp_path / "live") == expected
    assert len(computed) == 11  # each slice once
    assert flags(tmp_path / "live", PHASE).count("no_signal") == 4
    for error_s, _, good in errors(tmp_path / "truth.csv", tmp_path / "live" / PHASE).values():
        assert len(good) >= 16
        assert {row["arc"] for row in good} == {"0"}
        assert error_s.std() < 1e-12
        assert abs(error_s.mean()) < 4 * float(good[0]["bias_sigma_s"])
    for error_s, sigma_s, _ in errors(tmp_path / "truth.csv", tmp_path / "live" / GROUP).values():
        assert np.all(np.abs(error_s) < 4.5 * sigma_s)


def test_a_late_station_is_left_out_live_but_not_at_the_end(observation):
    expected, replay = table_bytes(process(observation)), Replay(observation)
    with ThreadPoolExecutor() as pool:
        done = follow(observation, pool, idle_s=20, late_s=0.2)
        replay.until(np.inf, ("Bj", "Ur"))
        wait_for(lambda: len(rows(observation, GROUP)) == 9)
        replay.until(np.inf)
        tabulate(done.result().parent)
    assert set(flags(observation / "live", GROUP, station_a="Sh")) == {"no_data"}
    assert set(flags(observation / "live", GROUP, station_a="Bj")) == {""}
    assert table_bytes(observation / "live") == expected


@pytest.mark.long
def test_the_idle_limit_ends_the_run_with_what_came(observation):
    Replay(observation).until(7.0)
    summary = host.run(observation / "job.toml", observation / "live", backend="cpu", follow=True, idle_s=0.3)
    assert flags(observation / "live", "group_delay.csv") == [""] * 6 + ["no_data"] * 3
    assert any("No result for scan 3" in warning for warning in summary["warnings"])


def test_nothing_ever_comes(observation):
    Replay(observation)
    with pytest.raises(host.InputError, match="fewer than two stations delivered"):
        host.run(observation / "job.toml", observation / "live", follow=True, idle_s=0.1)


def test_live_rows_heed_exclusions(observation):
    with (observation / "job.toml").open("a") as job:
        job.write('[[exclude]]\nstation = "Ur"\nstart = 2011-04-03T05:00:07Z\nend = 2011-04-03T05:00:09Z\n')
    host.correlate(observation / "job.toml", observation / "live", backend="cpu", follow=True, idle_s=5)
    assert flags(observation / "live", GROUP, station_b="Bj") == [""] * 3
    assert flags(observation / "live", GROUP, station_a="Sh", station_b="Ur") == [""] * 2
