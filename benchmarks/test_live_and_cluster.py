"""How soon live rows appear, and what a cluster's scheduling costs."""

import subprocess
import time

import numpy as np
from compare_with_truth import read_rows
from helpers import table_bytes
from processes import DORFRINGE, Replay, dask_cluster, started, wait_for
from workloads import Workload, correlate

from dorfringe import host
from dorfringe.host._formats import parse_utc
from dorfringe.pipeline._common import NS


def test_live_latency(once, figure, folder):
    job = host.simulate(folder, scan_s=50)
    host.run(job, folder / "batch")
    replay, zero_ns, out = Replay(folder), parse_utc("2011-04-03T05:00"), folder / "live"
    halves_s = {"live_phase_delay.csv": 0.5, "live_group_delay.csv": 2.5}

    def measure():
        late_s = {}
        with started([*DORFRINGE, "run", job, "-o", out, "--follow"], stdout=subprocess.DEVNULL) as running:
            wait_for((out / "live_group_delay.csv").exists)
            began_s = time.monotonic()
            while running.poll() is None:
                replay.until(time.monotonic() - began_s)
                for name, half_s in halves_s.items():
                    for row in read_rows(out / name):
                        # The spacecraft scan begins at 6 s, and its first ten points are in at 16 s.
                        end_s = max((parse_utc(row["time_utc"]) - zero_ns) / NS + half_s, 16 * ("phase" in name))
                        late_s.setdefault((name, *row.values()), time.monotonic() - began_s - end_s)
                time.sleep(0.02)
        return list(late_s.values())

    late_s = once(measure)
    assert len(late_s) == 3 * (50 + 10)
    assert table_bytes(out) == table_bytes(folder / "batch")
    figure("live rows at the true rate: median delay, s", np.median(late_s))
    figure("live rows at the true rate: longest delay, s", max(late_s), high=3)


def test_scheduling_overhead(once, figure, folder):
    """Two worker processes against two threads, on the same two cores as the scheduler and the client."""
    workload = Workload()
    workload.write(folder, 80)
    warm_up, job = workload.job(folder, 2), workload.job(folder, 80)
    with dask_cluster(folder) as (address, _):
        correlate(warm_up, "--scheduler", address)
        options = ("--threads", 2), ("--scheduler", address)
        wall_s = np.array(once(lambda: [[correlate(job, *own).wall_s for own in options] for _ in range(3)]))
    figure("cluster: the job without it, s", np.median(wall_s[:, 0]))
    figure("cluster: scheduling overhead, %", 100 * (np.median(wall_s[:, 1] / wall_s[:, 0]) - 1), high=10)
