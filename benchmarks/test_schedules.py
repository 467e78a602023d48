"""`init` and `model` on large schedules, whose cost should follow the station-scans that are scheduled."""

import numpy as np
from small_schedule import NORTH, scan_text, schedule_text
from workloads import cost

STATIONS = 30


def write_schedule(folder, scans, in_each):
    """Northern stations, of which each scan takes the next few; with a new source for each scan."""
    folder.mkdir()
    longitude_rad, codes = np.arange(STATIONS) * 2 * np.pi / STATIONS, [f"S{n}" for n in range(STATIONS)]
    sites_m = {code: (4.5e6 * np.cos(own), 4.5e6 * np.sin(own), 4.5e6) for code, own in zip(codes, longitude_rad)}
    text = schedule_text(
        sites_m,
        SOURCE="\n".join(f"def Q{n}x; {NORTH} enddef;" for n in range(scans)),
        SCHED="".join(
            scan_text(100 * n, f"Q{n}x", **{codes[(n + k) % STATIONS]: (0, 60) for k in range(in_each)})
            for n in range(scans)
        ),
    )
    (folder / "pass.vex").write_text(text)


def cpu_s(folder, scans, in_each):
    write_schedule(folder, scans, in_each)
    job = folder / "job.toml"
    init_s = min(cost("init", folder / "pass.vex", "-o", job, "--overwrite").cpu_s for _ in range(3))  # brief, so noisy
    return init_s, cost("model", job, "-o", folder / "delays.csv").cpu_s


def test_600_scans_of_30_stations(once, figure, folder):
    sizes = [(1, 30), (600, 30), (150, 30), (600, 6)]
    start_s, whole_s, fewer_s, thinner_s = once(
        lambda: np.array([cpu_s(folder / str(number), *size) for number, size in enumerate(sizes)])
    )
    for n, command in enumerate(("init", "model")):
        figure(f"{command}, 600 scans of 30 stations: CPU s", whole_s[n])
        figure(f"{command}: four times the scans", (whole_s - start_s)[n] / (fewer_s - start_s)[n], high=5)
        figure(f"{command}: five times the stations in each", (whole_s - start_s)[n] / (thinner_s - start_s)[n], high=6)
