"""How a scan is cut up and shared out changes no bit of its tracks or its sums."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL

from dorfringe.host._correlator import Worker, engine, follow, prepare, whole
from dorfringe.host._job import load_job, scan_models
from dorfringe.host._simulator import Recorder, write_observation
from dorfringe.host._simulator.scenario import Scan
from dorfringe.host._store import merge
from dorfringe.pipeline._acquisition import Tracker


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    """A quasar's, and 15 s of a spacecraft's, with its last step cut short."""
    folder, recorders = tmp_path_factory.mktemp("slices"), (Recorder(), Recorder("rdef", is_complex=True))
    write_observation(replace(SMALL, recorders=recorders, scans=(Scan("CAL", 0, 1), Scan("PROBE", 2, 15))), folder)
    setup = prepare(job_file := load_job(folder / "job.toml"), scan_models(job_file))
    return [whole(scan).reading(setup.recordings[scan.index]) for scan in setup.scans]


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for name in found.keys() - {"good_share"}:
        np.testing.assert_array_equal(found[name], expected[name], name)
    np.testing.assert_allclose(found["good_share"], expected["good_share"], rtol=1e-12)


def test_steps_that_come_one_by_one_as_in_a_live_run(scans):
    work, tracker = replace(scans[1], tracks=follow(Tracker(), scans[1])[1]), Tracker()
    steps = [own.reading(work.recordings) for own in scans[1].parts()]
    steps = [replace(own, tracks=follow(tracker, own)[1]) for own in steps]
    assert [own.name for own in steps] == [own.name for own in work.parts()]
    assert all(own.tracks[0].held.all() for own in steps)
    assert_same(merge([Worker("cpu")(own) for own in steps]), Worker("cpu")(work))


def test_threads_that_share_a_slice(scans, monkeypatch):
    monkeypatch.setattr(engine, "_LEAST_SHARED_BYTES", 1000)
    for work in scans:
        work = replace(work, tracks=follow(Tracker(), work, 3)[1]) if work.scan.craft else work
        assert_same(Worker("cpu", threads=5)(work), Worker("cpu")(work))
