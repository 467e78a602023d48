"""The rules of docs/development.md, held against the source."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# A room imports only those before it.
ROOMS = {
    "pipeline": ["_common", "_model", "_acquisition", "_measurement", "_estimation", "_observables", "_solve"],
    "host": ["_base", "_formats", "_job", "_recordings", "_store", "_correlator",
             "_products", "_export", "_live", "_simulator", "_commands", "_service", "_cli"],
}  # fmt: skip
SOURCES = [path.relative_to(ROOT) for top in ("gpu_kernels", *ROOMS) for path in sorted((ROOT / top).rglob("*.py"))]
PACKAGES = {path.parent.parts for path in SOURCES if path.name == "__init__.py"}


def nodes(path):
    return ast.walk(ast.parse((ROOT / path).read_text()))


def own_imports(path):
    """The module, as a tuple, and the name of each import from within the project."""
    here = path.parent.parts
    for node in nodes(path):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = here[: len(here) - node.level + 1] + tuple(node.module.split(".") if node.module else ())
            yield from ((module, alias.name) for alias in node.names)


def other_imports(path):
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def sources(*package):
    return [path for path in SOURCES if path.parts[: len(package)] == package]


def offer(package):
    for node in nodes(Path(*package, "__init__.py")):
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__all__":
            return ast.literal_eval(node.value)
    return []


@pytest.mark.parametrize("top", ROOMS)
def test_everything_is_in_a_room(top):
    assert {path.parts[1].removesuffix(".py") for path in sources(top)} - {"__init__", "__main__"} == set(ROOMS[top])


def test_imports_run_one_way():
    for path in SOURCES:
        top, room = path.with_suffix("").parts[:2]
        assert not {name.split(".")[0] for name in other_imports(path)} & {"dorfringe", "gpu_kernels", *ROOMS}, path
        levels = [node.level for node in nodes(path) if isinstance(node, ast.ImportFrom)]
        assert top == "host" or max(levels, default=0) < len(path.parts), path
        for module, _ in own_imports(path):
            assert module[:1] == (top,) or top == "host", (path, module)
            if room in ROOMS.get(top, []) and module[:1] == (top,):
                assert ROOMS[top].index(module[1]) <= ROOMS[top].index(room), (path, module)


def test_the_correlator_knows_nothing_of_results():
    subpackages = {module[:2] for path in sources("host", "_correlator") for module, _ in own_imports(path)}
    assert not subpackages & {("pipeline", "_solve"), ("pipeline", "_estimation"), ("pipeline", "_observables")}


def test_others_import_only_what_a_package_offers():
    for path in SOURCES:
        here = path.parent.parts
        for module, name in own_imports(path):
            is_ours = module == here[: len(module)] or module[:-1] == here[: len(module) - 1]
            is_room = len(module) <= 2 and (module in PACKAGES or module == ("pipeline", "_solve"))
            assert is_ours or is_room, (path, module)
            if module in PACKAGES and module != here[: len(module)]:
                assert name in offer(module), (path, module, name)


def test_the_science_opens_no_file():
    readers = {"open", "load", "loadtxt", "genfromtxt", "fromfile", "memmap", "read_text", "read_bytes", "files"}
    for path in sources("pipeline"):
        libraries = {name.split(".")[0] for name in other_imports(path)}
        assert not libraries & {"pathlib", "io", "h5py", "astropy", "astropy_iers_data", "spiceypy", "baseband"}, path
        called = {ast.unparse(node.func).split(".")[-1] for node in nodes(path) if isinstance(node, ast.Call)}
        assert not called & readers, path


def test_the_host_takes_no_physics_from_libraries():
    """The calendar needs ERFA's leap seconds, and the simulator must have physics of its own."""
    for path in sources("host"):
        if path.parts[1] != "_simulator" and path.name != "utc.py":
            physics = ("erfa", "scipy.constants", "astropy.coordinates", "astropy.constants")
            assert not [name for name in other_imports(path) if name.startswith(physics)], path


def test_the_simulator_takes_nothing_from_the_correlator():
    plain = {"NS", "Line", "Passbands", "ScanModel", "SkyChannel", "model_times_s"}
    for path in sources("host", "_simulator"):
        for module, name in own_imports(path):
            if module[0] == "host":
                assert module[1] in ("_base", "_formats", "_job", "_store", "_simulator"), path
            else:
                assert name in plain, path


@pytest.mark.parametrize(
    ("code", "spared"),
    [
        ("from dorfringe.host._cli import _parser; _parser().format_help()", {"numpy", "llvmlite", "pydantic", "h5py"}),
        (
            "from dorfringe.host import correlate",
            {"baseband", "astropy", "spiceypy", "xarray", "distributed", "fastapi"},
        ),
        ("from dorfringe.pipeline import synthesise_delay", {"llvmlite", "h5py", "astropy", "dorfringe.host"}),
    ],
    ids=["help", "correlate", "the science"],
)
def test_nothing_heavy_is_imported_before_it_is_needed(code, spared):
    command = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    assert not spared & set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
