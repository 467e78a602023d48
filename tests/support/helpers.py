"""Shared by the tests."""

from dataclasses import replace

import numpy as np
from compare_with_truth import errors, figures, read_rows, within_limits

from dorfringe import host
from dorfringe.host._job import pass_schedule
from dorfringe.host._products.tables import write_tables
from dorfringe.host._simulator import (
    Recorder,
    Scenario,
    Truth,
    schedule,
    write_correlation,
    write_observation,
    write_truth,
)
from dorfringe.host._store import open_store
from dorfringe.pipeline._solve import solve_pass

SMALL = Scenario(scans=schedule(1, 6, 1), processing={"spectral_points": 64, "group_integration_s": 2})
PAIR = replace(SMALL, recorders=(Recorder(),) * 2)
TABLES = (
    "fringes.csv",
    "group_delay.csv",
    "phase_delay.csv",
    "tone_phase_delay.csv",
    "delta_dor.csv",
    "closure.csv",
    "referenced_phase_delay.csv",
    "doppler.csv",
)


def tabulate(out):
    """`solve` without the report, which takes most of a small job's time."""
    with open_store(out / "correlation.h5") as store:
        solution = solve_pass(pass_schedule(store.job), store)
    write_tables(store.job, solution, out)
    return solution


def process(folder, name="out", **options):
    host.correlate(folder / "job.toml", folder / name, **{"backend": "cpu"} | options)
    tabulate(folder / name)
    return folder / name


def from_baseband(scenario, folder):
    write_observation(scenario, folder)
    return process(folder)


def from_correlation(scenario, folder):
    """Tables and truth.csv in `folder`, without simulating samples."""
    truth = Truth(scenario)
    write_correlation(truth, folder)
    write_truth(truth, folder / "truth.csv")
    return tabulate(folder)


def table_bytes(out):
    return {name: (out / name).read_bytes() for name in TABLES}


def flags(out, table, **where):
    return [row["flag"] for row in read_rows(out / table) if all(row[key] == value for key, value in where.items())]


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


def assert_honest(truth_csv, out):
    """Every good row is within five of its own sigmas of the truth."""
    for error_s, sigma_s, _ in errors(truth_csv, out / "group_delay.csv").values():
        assert np.all(np.abs(error_s) < 5 * sigma_s)
    for error_s, sigma_s, rows in errors(truth_csv, out / "phase_delay.csv").values():
        arc, bias_sigma_s = np.array([[float(row[key]) for row in rows] for key in ("arc", "bias_sigma_s")])
        assert np.all(np.abs(error_s) < 5 * np.hypot(sigma_s, bias_sigma_s))
        for own in (arc == label for label in np.unique(arc)):
            scatter_s = error_s[own] - np.average(error_s[own], weights=sigma_s[own] ** -2)
            assert np.all(np.abs(scatter_s) < 5 * sigma_s[own] + 0.1e-12)


def assert_accurate(truth_csv, out):
    """No row is flagged, the accuracy limits hold, and the sigmas are honest."""
    assert set(flags(out, "group_delay.csv") + flags(out, "phase_delay.csv")) == {""}
    assert within_limits(found := figures(truth_csv, out)), found
    assert_honest(truth_csv, out)
