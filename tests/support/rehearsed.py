"""The example's lunar pass, simulated as a user would."""

import shutil
from pathlib import Path

from dorfringe import host

EXAMPLE = Path(__file__).parents[2] / "examples" / "lunar"
MAS_DEG = 1 / 3.6e6
CALIBRATOR_DEG = 88.8783567, 39.8136569


def plan(folder, *edits):
    """A copy of the example's job, with each pair of texts replaced."""
    shutil.copytree(EXAMPLE, folder / "plan")
    job = folder / "plan" / "job.toml"
    text = job.read_text()
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    job.write_text(text)
    return job


def misplaced_quasar(folder, ra_deg):
    """Correlate recordings of the calibrator with another right ascension than they were simulated with."""
    job = plan(folder)
    job.write_text(job.read_text().partition("[[scan]]")[0])
    with job.open("a") as file:
        file.write('[[scan]]\nsource = "DA193"\nstart = 2023-12-26T16:00:00Z\nduration_s = 2\n')
    job = host.simulate(folder / "pass", job=job)
    host.correlate(job, folder / "true", backend="cpu")
    job.write_text(job.read_text().replace(repr(CALIBRATOR_DEG[0]), repr(ra_deg)))
    host.correlate(job, folder / "moved", backend="cpu")
    return folder / "true", folder / "moved"
