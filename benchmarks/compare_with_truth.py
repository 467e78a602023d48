"""Compares a run's tables with a truth.csv, and fails beyond the accuracy limits.

Usage: python compare_with_truth.py TRUTH_CSV OUT
"""

import csv
import sys
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

GROUP_RMS_S, PHASE_SCATTER_S, PHASE_BIAS_S = 300e-12, 0.4e-12, 250e-12


class Errors(NamedTuple):
    """Of the good rows of one baseline."""

    error_s: np.ndarray
    sigma_s: np.ndarray
    rows: list[dict]


def read_rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _by_baseline(rows):
    grouped = defaultdict(list)
    for row in rows:
        grouped[row["station_a"], row["station_b"]].append(row)
    return grouped


def errors(truth_csv, table_csv, column="residual_s"):
    """For each baseline, `delay_s` less the truth, which must have a row at each time tag or on both sides."""
    found = {}
    truths = _by_baseline(read_rows(truth_csv))
    for baseline, rows in _by_baseline(read_rows(table_csv)).items():
        good, truth = [row for row in rows if not row["flag"]], truths[baseline]
        place = {row["time_utc"]: n for n, row in enumerate(truth)}
        error_s = []
        for row in good:
            if (n := place.get(row["time_utc"])) is not None:
                true_s = float(truth[n]["delay_s"]) - float(truth[n]["residual_s"]) + float(truth[n][column])
                error_s.append(float(row["delay_s"]) - true_s)
            else:
                times = np.array([r["time_utc"] for r in [*truth, row]], "M8[us]").astype(np.int64)
                true_s = np.interp(times[-1], times[:-1], [float(r[column]) for r in truth])
                error_s.append(float(row["residual_s"]) - true_s)
        found[baseline] = Errors(np.array(error_s), np.array([float(row["sigma_s"]) for row in good]), good)
    return found


def figures(truth_csv, out):
    """For each baseline: group delay rms, phase delay scatter, and phase delay bias. NaN without good rows."""
    group, phase = (errors(truth_csv, Path(out) / name) for name in ("group_delay.csv", "phase_delay.csv"))
    return {
        baseline: (
            np.sqrt(np.mean(own.error_s**2)),
            phase[baseline].error_s.std(),
            abs(phase[baseline].error_s.mean()),
        )
        for baseline, own in group.items()
    }


def within_limits(found):
    return bool(found) and bool(np.all(np.array(list(found.values())) < (GROUP_RMS_S, PHASE_SCATTER_S, PHASE_BIAS_S)))


if __name__ == "__main__":
    found = figures(*sys.argv[1:3])
    print("against truth, ps  group rms  phase scatter  phase bias")
    for name, values in [
        *(("-".join(b), v) for b, v in found.items()),
        ("limit", (GROUP_RMS_S, PHASE_SCATTER_S, PHASE_BIAS_S)),
    ]:
        print(f"{name:>17}  {values[0] * 1e12:9.0f}  {values[1] * 1e12:13.2f}  {values[2] * 1e12:10.0f}")
    sys.exit(0 if within_limits(found) else "beyond the limits")
