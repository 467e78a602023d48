"""Loading SPICE kernels: orbits, frames and orientations."""

import re
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.resources import as_file, files
from pathlib import Path

from .._base import InputError
from .text import first_bytes, read_text

_spice = threading.Lock()  # it has one set of kernels for the whole process


def is_spk(path: Path) -> bool:
    return first_bytes(path, 8).startswith((b"DAF/SPK", b"NAIF/DAF"))


@contextmanager
def kernels_loaded(kernels: Sequence[Path]) -> Iterator[None]:
    """JPL's DE421 and the IAU's rotation of the Moon, and on top of them the user's kernels."""
    import spiceypy

    with _spice, ExitStack() as stack:
        planets = stack.enter_context(as_file(files("skyfield_data") / "data" / "de421.bsp"))
        stack.callback(spiceypy.unload, str(planets))
        spiceypy.furnsh(str(planets))
        moon = stack.enter_context(as_file(files(__package__) / "iau_moon.tpc"))
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        texts = [moon.read_text(encoding="ascii"), *map(_text_of, kernels)]
        for number, (path, text) in enumerate(zip([moon, *kernels], texts)):
            loaded = path
            if text is not None:  # SPICE takes only plain ASCII, with this system's line ends
                (loaded := folder / str(number)).write_text(f"{text}\n", encoding="ascii", errors="replace")
            stack.callback(spiceypy.unload, str(loaded))
            try:
                spiceypy.furnsh(str(loaded))
            except spiceypy.SpiceyError as error:
                raise InputError(f"{path}: SPICE cannot load it: {error.short}") from None
        yield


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
