"""Each state of an output folder, and each way out of it."""

import tomllib

import numpy as np
import pytest
from helpers import SMALL

from dorfringe.host import InputError
from dorfringe.host._job import validate
from dorfringe.host._simulator.observation import job_text
from dorfringe.host._store import GROWING, FolderState, OutputFolder, create_store

ORIGIN = {"job": "a", "recordings": "b"}
FOLLOWING = ORIGIN | {"recordings": GROWING}
SUMS = {"value": np.arange(3)}


def with_slice(folder, origin):
    folder.begin(origin).save("one", SUMS)


def complete(folder):
    with_slice(folder, ORIGIN)
    job = validate(folder.path, tomllib.loads(job_text(SMALL)))
    with create_store(folder.correlation, job, "", "cpu", ORIGIN):
        pass
    folder.finish()


STATES = {
    "empty": (lambda folder: None, FolderState.EMPTY),
    "only the user's files": (lambda folder: (folder.path / "notes.txt").touch(), FolderState.EMPTY),
    "live": (lambda folder: with_slice(folder, FOLLOWING), FolderState.LIVE),
    "unfinished": (lambda folder: with_slice(folder, ORIGIN), FolderState.UNFINISHED),
    "complete": (complete, FolderState.COMPLETE),
    "another job, live": (lambda folder: with_slice(folder, FOLLOWING | {"job": "z"}), FolderState.FOREIGN),
    "another job, unfinished": (lambda folder: with_slice(folder, ORIGIN | {"job": "z"}), FolderState.FOREIGN),
    "someone's report": (lambda folder: (folder.path / "report.html").touch(), FolderState.FOREIGN),
    "an unreadable correlation": (lambda folder: folder.correlation.write_text("mine"), FolderState.FOREIGN),
}


@pytest.fixture
def folder(tmp_path):
    return OutputFolder(tmp_path)


def files(folder):
    return sorted(folder.path.rglob("*"))


@pytest.mark.parametrize("origin", [ORIGIN, FOLLOWING], ids=["batch", "follow"])
@pytest.mark.parametrize("case", STATES)
def test_a_claim_resumes_empties_or_refuses(case, origin, folder):
    prepare, state = STATES[case]
    prepare(folder)
    before = files(folder)
    assert folder.state(origin) is state
    if state is FolderState.FOREIGN:
        with pytest.raises(InputError, match="give --overwrite"):
            folder.claim(origin)
    else:
        assert folder.claim(origin) is (FolderState.EMPTY if state is FolderState.LIVE else state)
    assert files(folder) == ([] if state is FolderState.LIVE else before)


@pytest.mark.parametrize("case", STATES)
def test_overwriting_empties_any_and_keeps_the_users_files(case, folder):
    STATES[case][0](folder)
    (notes := folder.path / "notes.txt").touch()
    assert folder.claim(ORIGIN, overwrite=True) is FolderState.EMPTY
    assert files(folder) == [notes]


def test_a_refusal_names_what_changed(folder):
    with_slice(folder, ORIGIN)
    with pytest.raises(InputError, match="unfinished work, and the job and the recordings changed since"):
        folder.claim({"job": "y", "recordings": "z"})


@pytest.mark.parametrize(("before", "kept"), [(FOLLOWING, True), (ORIGIN, True), (ORIGIN | {"recordings": "z"}, False)])
def test_slices_outlive_the_following_unless_a_recorder_went_on(before, kept, folder):
    with_slice(folder, before)
    folder.stop_following(ORIGIN)
    assert folder.claim(ORIGIN) is FolderState.UNFINISHED
    assert (folder.begin(ORIGIN).load("one") is not None) == kept


def test_a_complete_folder_is_refused_once_the_recordings_have_grown(folder):
    complete(folder)
    folder.stop_following(grown := ORIGIN | {"recordings": "z"})
    with pytest.raises(InputError, match="holds results, and the recordings changed"):
        folder.claim(grown)


def test_slices_without_a_mark_are_never_used(folder):
    with_slice(folder, ORIGIN)
    next(folder.path.rglob("origin.json")).unlink()
    assert folder.claim(ORIGIN) is FolderState.EMPTY
    assert folder.begin(ORIGIN).load("one") is None
