"""A real server process on loopback."""

import json
import os
import re
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import httpx
import numpy as np
import pytest
from helpers import PAIR, edit, process
from processes import DORFRINGE, LIKE_WINDOWS, Replay, started, wait_for
from prometheus_client.parser import text_string_to_metric_families
from selenium.webdriver.common.by import By

from dorfringe import host
from dorfringe.host._base import locked
from dorfringe.host._service import queue
from dorfringe.host._simulator import schedule, write_observation
from dorfringe.host._simulator.scenario import Scan

TOKEN = "a-token-for-tests-only"


@contextmanager
def server(root, folder, token="", program=DORFRINGE):
    command = [
        *program,
        "serve",
        "--data-root",
        root,
        "--folder",
        folder,
        "--port",
        "0",
        "--workers",
        "2",
        "--backend",
        "cpu",
    ]
    log = folder.with_suffix(".log")
    with log.open("w") as file, started(command, stderr=file, env=os.environ | {"DORFRINGE_TOKEN": token}) as running:
        url = wait_for(lambda: re.search(r"http://127\.0\.0\.1:\d+", log.read_text()))[0]
        with httpx.Client(
            base_url=url, headers={"Authorization": f"Bearer {token}"} if token else {}, timeout=120, trust_env=False
        ) as client:
            yield client, running


@pytest.fixture(scope="module")
def root(tmp_path_factory, small_observation):
    folder = tmp_path_factory.mktemp("data") / "root"
    shutil.copytree(small_observation, folder / "good")
    shutil.copytree(small_observation, folder.with_name("root-private"))
    return folder


@pytest.fixture(scope="module")
def client(root):
    with server(root, root.with_name("service"), TOKEN) as (own, _):
        yield own


def variant(root, name, old="", new=""):
    shutil.copytree(root / "good", root / name)
    edit(root / name / "job.toml", old, new)
    return {"job": f"{name}/job.toml"}


def events(client, job):
    text = client.get(f"/jobs/{job['id']}/events").text
    return [(kind, json.loads(data)) for kind, data in re.findall(r"event: (\w+)\ndata: (.*)\n\n", text)]


def test_a_job_from_submission_to_results_beside_a_bad_one(client, root, tmp_path):
    job = client.post("/jobs", json={"job": "good/job.toml"}).raise_for_status().json()
    bad = client.post("/jobs", json=variant(root, "bad", "spectral_points", "spectral_pionts"))
    assert (bad.status_code, "did you mean 'spectral_points'" in bad.json()["detail"]) == (422, True)
    assert client.post("/jobs", json=variant(root, "uncovered", "05:00:11", "05:00:21")).status_code == 422
    seen = events(client, job)
    assert (seen[-1][1]["state"], seen[-1][1]["progress"]) == ("done", 1)
    assert sum(len(rows) for kind, rows in seen if kind == "phase") == 18
    assert "report.html" in client.get(f"/jobs/{job['id']}/files").json()
    expected = (process(root / "good", tmp_path) / "phase_delay.csv").read_bytes()
    assert client.get(f"/jobs/{job['id']}/files/phase_delay.csv").content == expected
    assert client.get(f"/jobs/{job['id']}/files/..%2F..%2Fjobs.sqlite").status_code == 404
    assert client.post(f"/jobs/{job['id']}/cancel").status_code == 409
    metrics = {
        family.name: family.samples[0].value for family in text_string_to_metric_families(client.get("/metrics").text)
    }
    assert metrics["dorfringe_queue_depth"] == 0
    assert metrics["dorfringe_real_time_factor"] > 0
    assert metrics["dorfringe_good_data_ratio"] == pytest.approx(1, abs=0.02)
    assert "/jobs/{job_id}/events" in client.get("/openapi.json").json()["paths"]


def test_a_job_with_no_good_row_says_so_and_can_be_deleted(client, root):
    request = variant(root, "lost", 'id = "Bj"', 'id = "Bj"\nclock_offset_s = 3e-4') | {"backend": "cpu", "threads": 1}
    edit(root / request["job"], 'id = "Ur"', 'id = "Ur"\nclock_offset_s = -3e-4')
    job = client.post("/jobs", json=request).raise_for_status().json()
    record = events(client, job)[-1][1]
    assert (record["state"], record["verdict"], record["options"]) == (
        "done",
        "failed",
        {"backend": "cpu", "threads": 1},
    )
    assert record["warnings"]
    assert 'dorfringe_last_verdict{verdict="failed"} 1' in client.get("/metrics").text
    wait_for(lambda: client.delete(f"/jobs/{job['id']}").status_code == 204)
    assert client.get(f"/jobs/{job['id']}").status_code == 404
    assert not (root.with_name("service") / "jobs" / job["id"]).exists()


@pytest.mark.parametrize(
    "body",
    [
        b'{"job": NaN}',
        b'{"job": "\\ud800"}',
        b'{"job": "a\\u0000"}',
        b"\xff",
        b'{"job": "%s"}' % (b"a" * 999),
        b"[" * 9999,
    ],
    ids=range(6),
)
@pytest.mark.parametrize("kind", ["application/json", "text/plain"])
def test_a_malformed_request_is_refused(body, kind, client):
    assert client.post("/jobs", content=body, headers={"Content-Type": kind}).status_code in (400, 403, 422)


def test_cancelling_stops_the_process(client, root):
    request = variant(root, "waiting") | {"follow": True}
    Replay(root / "waiting")
    job = client.post("/jobs", json=request).json()
    wait_for(lambda: "live_phase_delay.csv" in client.get(f"/jobs/{job['id']}/files").json())
    assert client.post(f"/jobs/{job['id']}/cancel").json()["state"] == "cancelled"

    def released():
        try:
            with locked(root.with_name("service") / "jobs" / job["id"] / "results"):
                return True
        except host.InputError:
            return False

    wait_for(released, 30)
    assert events(client, job)[-1][1]["state"] == "cancelled"


def test_the_token_is_needed(client):
    for headers in (
        {"Authorization": ""},
        {"Authorization": "Bearer wrong"},
        {"Authorization": "", "Cookie": f"dorfringe={TOKEN}"},
    ):
        assert (
            client.get("/jobs", headers=headers).status_code
            == client.get("/metrics", headers=headers).status_code
            == 401
        )
        assert client.post("/jobs", json={"job": "good/job.toml"}, headers=headers).status_code == 401
    assert client.get("/health", headers={"Authorization": ""}).json() == {"status": "ok"}


def test_no_address_beyond_loopback_without_a_token(tmp_path, monkeypatch):
    monkeypatch.setattr("socket.create_server", lambda *_, **__: pytest.fail("it tried to listen"))
    with pytest.raises(host.InputError, match="a token is needed"):
        host.serve([tmp_path], tmp_path, host="0.0.0.0")
    with pytest.raises(host.InputError, match="16 or more"):
        host.serve([tmp_path], tmp_path, token="short")


def test_paths_outside_the_roots(client, root):
    private = root.with_name("root-private")
    requests = [{"job": str(private / "job.toml")}, {"job": "../root-private/job.toml"}, {"job": "../absent.toml"}]
    for n, (old, new) in enumerate(
        [
            ('"delays.csv"', f'"{private}/delays.csv"'),
            ('"Sh_*', '"../../root-private/Sh_*'),
            ('"Sh_*', '"../../root-p*/Sh_*'),
            ('"Sh_*', '"*/../../../root-private/Sh_*'),
            ('"Sh_*', '"li*/Sh_*'),
            ('"Sh_*.vdif"', '"link.vdif"'),
            ('"Sh_*.vdif"', '"list.obs"'),
            ("version = 1", 'vex = "../../root-private/job.toml"'),
        ]
    ):
        requests.append(variant(root, f"escape{n}", old, new))
        (root / f"escape{n}" / "link").symlink_to(private)
        (root / f"escape{n}" / "link.vdif").symlink_to(private / "Sh_001.vdif")
        scan = "S 001 CAL 2011-093T05:00:00 2011-093T05:00:01 999 999 0"
        (root / f"escape{n}" / "list.obs").write_text(
            f"R STATION = Sh\n{scan}\nD {private}/Sh_001.vdif F 0 0 0\nE *=END=*\n"
        )
    for request in requests:
        answer = client.post("/jobs", json=request)
        assert (answer.status_code, "outside the service's data roots" in answer.text) == (403, True), request


def test_a_link_that_appears_after_submission_is_refused_too(client, root):
    request = variant(root, "later") | {"follow": True}
    Replay(root / "later")
    job = client.post("/jobs", json=request).json()
    (root / "later" / "Sh_001.vdif").symlink_to(root.with_name("root-private") / "Sh_001.vdif")
    assert "outside the service's data roots" in events(client, job)[-1][1]["error"]


def test_size_and_queue_limits_and_the_schema_version(client, tmp_path, monkeypatch):
    assert client.post("/jobs", json={"job": "x" * 20_000}).status_code == 413
    assert client.post("/jobs", content=iter([b"{}"])).status_code == 411
    monkeypatch.setattr(queue, "MAX_WAITING", 2)
    own = queue.Queue(tmp_path / "jobs.sqlite")
    assert [own.add("a", tmp_path, False) is None for _ in range(3)] == [False, False, True]
    sqlite3.connect(tmp_path / "jobs.sqlite").execute("PRAGMA user_version = 99")
    with pytest.raises(host.InputError, match="needs a newer dorfringe"):
        queue.Queue(tmp_path / "jobs.sqlite")


@pytest.mark.long
def test_fifty_jobs_finish_exactly_once_across_a_kill_and_other_sites_are_refused(tmp_path):
    write_observation(replace(PAIR, scans=(Scan("CAL", 0, 0.25),)), tmp_path / "data")
    request = {"job": "job.toml"}

    def states(client):
        return [job["state"] for job in client.get("/jobs").json()]

    with server(tmp_path / "data", tmp_path / "service") as (client, running):
        for headers in (
            {"Origin": "http://elsewhere.invalid"},
            {"Sec-Fetch-Site": "cross-site"},
            {"Host": "elsewhere.invalid"},
        ):
            assert client.post("/jobs", json=request, headers=headers).status_code == 403
        assert (
            client.post("/jobs", content=json.dumps(request), headers={"Content-Type": "text/plain"}).status_code == 422
        )
        with ThreadPoolExecutor(50) as pool:
            ids = list(pool.map(lambda _: client.post("/jobs", json=request).json()["id"], range(50)))
        wait_for(lambda: states(client).count("done") >= 5)
        running.kill()
    with server(tmp_path / "data", tmp_path / "service") as (client, _):
        assert "queued" in states(client)
        for job_id in ids:
            assert events(client, {"id": job_id})[-1][1]["state"] == "done"
        assert len(states(client)) == len(set(ids)) == 50
        assert {client.get(f"/jobs/{job_id}/files/log.txt").text.count("job done") for job_id in ids} == {1}
        assert len({client.get(f"/jobs/{job_id}/files/fringes.csv").content for job_id in ids}) == 1


@pytest.mark.long
def test_in_a_browser(browser, client, root):
    edit(write_observation(replace(PAIR, scans=schedule(1, 12, 1)), root / "browser"), '"simulation"', '"<b>live</b>"')
    replay = Replay(root / "browser")

    def find(selector):
        return browser.find_elements(By.CSS_SELECTOR, selector)

    browser.get(str(client.base_url))
    wait_for(find("#token")[0].is_displayed)
    find("#token")[0].send_keys(TOKEN + "\n")
    wait_for(lambda: not find("#token")[0].is_displayed())
    find("#job")[0].send_keys("absent.toml\n")
    wait_for(lambda: "no such file" in find("#message")[0].text)
    find("#job")[0].clear()
    find("#follow")[0].click()
    find("#job")[0].send_keys("browser/job.toml\n")
    wait_for(lambda: "<b>live</b>" in find("#title")[0].text)
    replay.until(15.0)
    wait_for(lambda: (len(find("circle.group")), len(find("circle.phase"))) == (6, 12))
    assert find(".chosen .running")
    wait_for(lambda: "Bj: " in find("#stations")[0].text)
    replay.until(np.inf)
    wait_for(lambda: find(".chosen .good"))
    assert find("#state")[0].text == "done: good"
    wait_for(lambda: "delta_dor.tdm" in find("#links")[0].text)
    assert browser.execute_script(
        "return performance.getEntriesByType('resource').every(e => e.name.startsWith(location.origin))"
    )
    find(".chosen a")[0].click()
    wait_for(lambda: find("#verdict"))
    assert all(image.get_property("naturalWidth") for image in find("img"))
    browser.get_log("browser")


@pytest.mark.long
def test_a_job_without_the_names_that_only_unix_has(root, tmp_path):
    with server(root, tmp_path / "service", program=LIKE_WINDOWS) as (client, _):
        job = client.post("/jobs", json={"job": "good/job.toml"}).json()
        events(client, job)
        assert client.get(f"/jobs/{job['id']}").json()["state"] == "done"
