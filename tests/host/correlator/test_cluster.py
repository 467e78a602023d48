import os
import socket
from unittest.mock import MagicMock

import pytest
from helpers import process, table_bytes
from processes import dask_cluster

from dorfringe import host
from dorfringe.host._correlator import cluster


@pytest.mark.long
def test_a_cluster_gives_the_same_tables_even_when_a_worker_is_killed(observation, tmp_path, monkeypatch):
    expected = table_bytes(process(observation))
    with dask_cluster(tmp_path) as (address, workers):
        monkeypatch.chdir(observation)  # the workers are elsewhere
        monkeypatch.setattr("dorfringe.host._recordings.frames.find_frames", None)  # and they alone read frames
        assert table_bytes(process(observation.relative_to(os.getcwd()), "whole", scheduler=address)) == expected
        broken = process(observation, "broken", scheduler=address, progress=lambda *_: workers[0].kill())
        assert workers[0].wait() < 0
        assert table_bytes(broken) == expected


def test_no_scheduler_there(observation, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.3)
    with socket.socket() as silent, pytest.raises(host.BackendUnavailable, match="no Dask scheduler answers"):
        silent.bind(("127.0.0.1", 0))
        process(observation, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_a_scheduler_without_dorfringe(observation, monkeypatch):
    client = MagicMock()
    client.run_on_scheduler.side_effect = ModuleNotFoundError("dorfringe")
    client.__exit__.return_value = False
    monkeypatch.setattr("distributed.Client", lambda *_, **__: client)
    with pytest.raises(host.BackendUnavailable, match="the scheduler has dorfringe none"):
        process(observation, scheduler="tcp://127.0.0.1:1")
