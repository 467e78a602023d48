"""Each benchmark files its figures, and they are printed together at the end."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

BASELINE = "ef99d6d"
_FIGURES = []


@pytest.fixture
def figure(benchmark):
    def file(name, value, low=None, high=None):
        """A missed bound fails the benchmark, once the figure has been filed."""
        holds = (low is None or value >= low) and (high is None or value <= high)
        bound = "".join(
            f"  {word} {limit:g}" for word, limit in (("at least", low), ("at most", high)) if limit is not None
        )
        benchmark.extra_info[name] = float(value)
        _FIGURES.append(f"{name:<72}{float(f'{value:.3g}'):>9g}{bound}{'' if holds else '  MISSED'}")
        print(_FIGURES[-1])
        missed.extend([] if holds else [name])

    missed = []
    yield file
    assert not missed


@pytest.fixture
def once(benchmark):
    """Runs a whole measurement under pytest-benchmark's clock, and gives its result."""
    return lambda measure: benchmark.pedantic(measure, rounds=1)


def _installed(folder, source):
    """An interpreter that has it, and this environment's other packages."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    (packages,) = folder.glob("lib/*/site-packages")
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", "--no-deps", "-t", packages, source], check=True)
    (packages / "others.pth").write_text(sysconfig.get_path("purelib"))
    return str(folder / "bin" / "python")


@pytest.fixture(scope="session")
def pythons(tmp_path_factory):
    """One with version 0.2.0, and one with the checkout's last commit."""
    checkout = f"git+{Path(__file__).parents[1].as_uri()}"
    return [_installed(tmp_path_factory.mktemp("python"), own) for own in (f"{checkout}@{BASELINE}", checkout)]


@pytest.fixture
def folder(tmp_path):
    """Removed at once, since the recordings are large."""
    yield tmp_path
    shutil.rmtree(tmp_path)


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("figures")
    for line in _FIGURES:
        terminalreporter.line(line)
