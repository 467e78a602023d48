"""Each benchmark files its figures, and they are printed together at the end."""

import os
import shutil

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from workloads import Fftw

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


@pytest.fixture(scope="session")
def fftw():
    return Fftw()


@pytest.fixture
def folder(tmp_path):
    """Removed at once, since the recordings are large."""
    yield tmp_path
    shutil.rmtree(tmp_path)


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("figures")
    for line in _FIGURES:
        terminalreporter.line(line)
