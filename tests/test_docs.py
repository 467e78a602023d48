"""The manual against the code."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from compare_with_truth import errors

from dorfringe.host._cli import main
from dorfringe.pipeline._common import Flag

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_table_of_flags_is_the_enumeration():
    section = (ROOT / "docs" / "troubleshooting.md").read_text().split("## Flags")[1].split("\n## ")[0]
    assert sorted(re.findall(r"(?m)^\| `(\w+)`", section)) == sorted(set(Flag) - {Flag.GOOD})


def test_the_walk_through_draws_figure_2(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs" / "walk-through.md").read_text()):
        exec(block, names)
    assert (tmp_path / "figure-2.png").read_bytes().startswith(b"\x89PNG")
    assert [[line.get_xdata().size for line in axes.lines] for axes in names["figure"].axes] == [[60, 300]] * 4
    # What the page says of the figure
    assert [
        1e-9 < np.ptp(own.error_s) < 3e-9
        for own in errors(Path("pass/truth.csv"), Path("pass/group_delay.csv")).values()
    ] == [True] * 3
    assert [
        np.std(own.error_s) < 2e-12 for own in errors(Path("pass/truth.csv"), Path("pass/phase_delay.csv")).values()
    ] == [True] * 3


@pytest.mark.long
def test_the_rehearsal_leads_from_a_schedule_and_an_orbit_to_a_tdm(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    for command in re.findall(r"(?m)^dorfringe (.*)", (ROOT / "docs" / "rehearsal.md").read_text()):
        assert main(command.split()) == 0
    assert Path("results/delta_dor.tdm").read_text().count("\nDOR") == 6 * 4  # baselines, and group delays on each
    subprocess.run([sys.executable, "examples/compare_offset.py", "results", "80", "-100"], check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_paths_lead_somewhere(page):
    text = page.read_text()
    for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", text):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
    for path in re.findall(r"[` ]((?:host|pipeline|gpu_kernels|tests|benchmarks|docker)/[\w/.-]*)`", text):
        assert (ROOT / path).exists()
