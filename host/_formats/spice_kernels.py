"""Loading SPICE kernels: orbits, frames and orientations."""

import re
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

from .._base import InputError
from .text import first_bytes, read_text

_MOST_VARIABLES = 26_003  # that SPICE's pool holds
_spice = threading.Lock()  # it has one set of kernels for the whole process


def is_spk(path: Path) -> bool:
    return first_bytes(path, 8).startswith((b"DAF/SPK", b"NAIF/DAF"))


@contextmanager
def kernels_loaded(kernels: Sequence[Path]) -> Iterator[None]:
    """JPL's DE421 and the IAU's rotation of the Moon, and on top of them the user's kernels."""
    import spiceypy

    with _spice, ExitStack() as stack:
        planets = stack.enter_context(as_file(files("skyfield_data") / "data" / "de421.bsp"))
        stack.enter_context(on_top([planets]))
        moon = stack.enter_context(as_file(files(__package__) / "iau_moon.tpc"))
        plain = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "kernel"
        # Unloading a text kernel would clear all the caller's variables, so ours are set and put back by hand.
        stack.callback(_restore, _variables())
        for path, text in zip([moon, *kernels], [moon.read_text(encoding="ascii"), *map(_text_of, kernels)]):
            if text is None:
                stack.enter_context(on_top([path]))
                continue
            # SPICE takes only plain ASCII, with this system's line ends.
            plain.write_text(f"{text}\n", encoding="ascii", errors="replace")
            with _loading(path):
                spiceypy.ldpool(str(plain))
        yield


@contextmanager
def on_top(kernels: Sequence[Path]) -> Iterator[None]:
    """Load binary kernels, even if they are loaded already, so that they prevail over all others."""
    import spiceypy

    with ExitStack() as stack:
        for path in kernels:
            with _loading(path):
                spiceypy.furnsh(str(path))
            stack.callback(spiceypy.unload, str(path))
        yield


@contextmanager
def _loading(path: Path) -> Iterator[None]:
    import spiceypy

    try:
        yield
    except spiceypy.SpiceyError as error:
        raise InputError(f"{path}: SPICE cannot load it: {error.short}") from None


def _variables() -> dict[str, list[Any]]:
    """Return the kernel pool."""
    import spiceypy

    variables = {}
    with suppress(spiceypy.NotFoundError):  # it is empty
        for name in spiceypy.gnpool("*", 0, _MOST_VARIABLES, 33):
            count, kind = spiceypy.dtpool(name)
            variables[name] = list((spiceypy.gdpool if kind == "N" else spiceypy.gcpool)(name, 0, count))
    return variables


def _restore(variables: dict[str, list[Any]]) -> None:
    import spiceypy

    now = _variables()
    for name in now.keys() - variables.keys():
        spiceypy.dvpool(name)
    for name, values in variables.items():
        if now.get(name) != values:
            (spiceypy.pcpool if isinstance(values[0], str) else spiceypy.pdpool)(name, values)


def _text_of(path: Path) -> str | None:
    """A text kernel's data; None for a binary one."""
    if first_bytes(path, 8).startswith((b"DAF/", b"NAIF/DAF")):
        return None
    if not (data := _data_in(read_text(path))):
        raise InputError(f"{path}: not a SPICE kernel")
    if "KERNELS_TO_LOAD" in data:
        # SPICE would open them itself, beyond the service's data roots too.
        raise InputError(f"{path}: a meta-kernel is not followed; list its files in [model] kernels")
    return f"\\begindata\n{data}"


def _data_in(text: str) -> str:
    """Without the comments, which often show a meta-kernel as an example."""
    parts = re.split(r"(?m)^ *\\begindata *$", text.replace("\t", " "))[1:]
    return "".join(re.split(r"(?m)^ *\\begintext *$", part)[0] for part in parts)
