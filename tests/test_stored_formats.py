"""What a release stored must open in every later one. The files in stored/ never change."""

import shutil
import sqlite3
from pathlib import Path

import pytest
from helpers import assert_accurate, tabulate

from dorfringe.host._job import load_job
from dorfringe.host._service.queue import Queue

STORED = Path(__file__).parent / "stored"
VERSION_1 = STORED / "1"


@pytest.mark.parametrize("version", ["1", "2", "3"])
def test_a_correlation(version, tmp_path):
    shutil.copy(STORED / version / "correlation.h5", tmp_path)
    tabulate(tmp_path)
    assert_accurate(STORED / version / "truth.csv", tmp_path)


def test_a_job_of_version_1():
    job = load_job(VERSION_1 / "job.toml").job
    assert ([station.id for station in job.stations], len(job.channels), job.scans[1].duration_s) == (
        ["Sh", "Bj"],
        4,
        3,
    )


def test_a_queue_of_version_1(tmp_path):
    sqlite3.connect(tmp_path / "jobs.sqlite").executescript((VERSION_1 / "jobs.sql").read_text())
    assert Queue(tmp_path / "jobs.sqlite").claim().job == "/data/job.toml"
