import ast
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from dorfringe import host, pipeline

ROOT = Path(__file__).parents[1]
PACKAGES = {"gpu_kernels", "pipeline", "host"}


@pytest.mark.parametrize("package", ["gpu_kernels", "pipeline"])
def test_only_host_imports_another_package(package):
    for path in (ROOT / package).rglob("*.py"):
        depth = len(path.relative_to(ROOT).parts) - 1
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert node.level <= depth, path
                assert node.level or node.module.split(".")[0] not in {"dorfringe", *PACKAGES}, path
            elif isinstance(node, ast.Import):
                assert not {alias.name.split(".")[0] for alias in node.names} & {"dorfringe", *PACKAGES}, path


def test_the_simulator_takes_nothing_from_the_correlator():
    for path in (ROOT / "host" / "_simulator").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level > 1:
                if node.module == "pipeline._data":
                    assert {alias.name for alias in node.names} <= {"Line", "ScanModel", "SkyChannel", "model_times_s"}
                else:
                    assert node.module in {"_errors", "_folder", "_job", "_store", "_time"}, path


def test_every_package_is_shipped():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = [path.parent.relative_to(ROOT).parts for name in PACKAGES for path in (ROOT / name).rglob("__init__.py")]
    assert sorted(listed) == sorted(".".join(("dorfringe", *parts)) for parts in found)


@pytest.mark.parametrize("package", [host, pipeline])
def test_public_names_are_documented(package):
    for name in package.__all__:
        assert getattr(package, name).__doc__


def test_help_imports_nothing_heavy():
    code = "import sys; from dorfringe.host._cli import _parser; _parser().format_help(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "dorfringe.host._cli" in loaded
    assert not {"numpy", "numba", "pydantic", "astropy", "h5py"} & set(loaded)
