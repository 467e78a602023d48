"""The queue and the dispatcher after upgrades, crashes and races."""

import json
import re
from pathlib import Path

import pytest
from processes import wait_for

from dorfringe import host
from dorfringe.host._service import queue, runner
from dorfringe.host._service.dispatcher import Dispatcher


@pytest.fixture
def dispatcher(observation, tmp_path):
    return Dispatcher(queue.Queue(tmp_path / "jobs.sqlite"), tmp_path / "jobs", [observation], 1, {"backend": "cpu"})


def leave_older_work(out):
    (out / ".unfinished").mkdir(parents=True)
    origin = {"job": "0", "recordings": "0", "back end": "cpu", "program version": "0.1.0"}
    (out / ".unfinished" / "origin.json").write_text(json.dumps(origin))


def test_run_names_the_version_as_the_cause(observation):
    leave_older_work(observation / "out")
    with pytest.raises(host.InputError, match=r"unfinished work, and dorfringe 0\.1\.0 wrote that, not this version"):
        host.run(observation / "job.toml", observation / "out", backend="cpu")


def test_a_job_that_ran_under_an_older_version_starts_afresh(dispatcher, observation):
    record = dispatcher.queue.add("old", observation / "job.toml", False)
    dispatcher.queue.claim()
    leave_older_work(dispatcher.folder_of(record) / runner.RESULTS)
    dispatcher.start()
    wait_for(lambda: dispatcher.queue.get(record.id).finished_utc)
    dispatcher.stop()
    assert dispatcher.queue.get(record.id).state == "done"


def test_a_job_that_is_cancelled_and_deleted_while_it_starts(dispatcher, observation, monkeypatch):
    record = dispatcher.queue.add("brief", observation / "job.toml", True)
    launch = dispatcher._launch
    processes = []

    def launching(claimed):
        dispatcher.queue.finish(claimed.id, "cancelled")
        launch(claimed)
        processes.append(dispatcher._running[claimed.id].pid)

    monkeypatch.setattr(dispatcher, "_launch", launching)
    dispatcher.start()
    assert dispatcher.delete(wait_for(lambda: (now := dispatcher.queue.get(record.id)).finished_utc and now))
    assert processes
    assert not dispatcher._running
    assert not Path(f"/proc/{processes[0]}").exists()
    dispatcher.stop()
    assert not dispatcher.folder_of(record).exists()


def test_only_crashes_count_towards_giving_a_job_up(tmp_path):
    jobs = queue.Queue(tmp_path / "jobs.sqlite")
    record = jobs.add("greedy", Path("job.toml"), False)
    for crashed in [False] * 5 + [True] * queue.MOST_CRASHES:
        assert jobs.claim().id == record.id
        jobs.requeue_interrupted(crashed=crashed)
    assert jobs.claim() is None
    assert "ended abruptly 3 times" in jobs.get(record.id).error


def test_the_queue_needs_nothing_of_sqlite_3_35(tmp_path):
    jobs = queue.Queue(tmp_path / "jobs.sqlite")
    jobs._database.set_trace_callback((statements := []).append)
    jobs.add("job", Path("job.toml"), False)
    assert jobs.finish(jobs.claim().id, "done").state == "done"
    assert len(statements) > 3
    assert not re.search(r"(?i)\bRETURNING\b", " ".join(statements))
