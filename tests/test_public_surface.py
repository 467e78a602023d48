"""What a release offered stays in every later one. Lines are only ever added to public_surface.txt."""

import doctest
from pathlib import Path

import pytest
from public_surface import public_surface

from dorfringe import host, pipeline

LISTED = {line for line in Path(__file__).with_name("public_surface.txt").read_text().splitlines() if line[0] != "#"}
PUBLIC = {name: getattr(package, name) for package in (host, pipeline) for name in package.__all__}
WITH_EXAMPLES = [
    "load",
    "open_correlation",
    "synthesise_delay",
    "remove_bias",
    "fit_fringe",
    "connect_scans",
    "RealtimeBias",
]


def test_nothing_that_was_offered_is_missing():
    assert not LISTED - set(public_surface())


def test_nothing_is_offered_that_is_not_listed():
    assert not set(public_surface()) - LISTED


@pytest.mark.parametrize("name", PUBLIC)
def test_each_name_has_a_docstring_and_is_in_the_manual(name):
    assert PUBLIC[name].__doc__
    assert f"`{name}" in (Path(__file__).parents[1] / "docs" / "python.md").read_text()


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {name: PUBLIC[name]}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed
