"""Bodies in SPICE kernels: the planets, and spacecraft given as SPK."""

import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from pathlib import Path

import numpy as np

from ...pipeline._common import Array
from .._base import InputError

log = logging.getLogger("dorfringe")
_spice = threading.Lock()  # it has one set of kernels for the whole process


def is_spk(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(8).startswith((b"DAF/SPK", b"NAIF/DAF"))


@contextmanager
def kernels_loaded(kernels: Sequence[Path]) -> Iterator[None]:
    """JPL's DE421, and on top of it the user's kernels."""
    import spiceypy

    paths = [Path(str(files("skyfield_data") / "data" / "de421.bsp")), *kernels]
    with _spice:
        try:
            for path in paths:
                if not is_spk(path):  # other kinds of kernel can name further files
                    raise InputError(f"{path}: not a SPICE SPK file")
                try:
                    spiceypy.furnsh(str(path))
                except spiceypy.SpiceyError as error:
                    raise InputError(f"{path}: SPICE cannot load it: {error.short}") from None
            yield
        finally:
            for path in paths:
                spiceypy.unload(str(path))


class Body:
    """A body's place about the solar system's barycentre, for use while kernels are `kernels_loaded`.

    SPICE is asked only at whole seconds: its times are too coarse, at 0.1 us, to give smooth delays between them.
    """

    def __init__(self, code: int, source: str = "the planetary ephemeris", step_s: int = 300) -> None:
        self._code, self._source, self._step_s = code, source, step_s
        self._states: dict[int, Array] = {}

    def _state(self, tdb_s: int) -> Array:
        import spiceypy

        if tdb_s not in self._states:
            try:
                self._states[tdb_s] = spiceypy.spkgeo(self._code, float(tdb_s), "J2000", 0)[0] * 1e3
            except spiceypy.SpiceyError as error:
                if self._code in (599, 699, 799, 899, 999) and not self._states:
                    _warn_barycentre(self._code)
                    self._code //= 100
                    return self._state(tdb_s)
                raise InputError(
                    f"{self._source}: body {self._code} is not covered at {spiceypy.etcal(float(tdb_s))} TDB "
                    f"({error.short}); an orbit is never extrapolated"
                ) from None
        return self._states[tdb_s]

    def nearest_s(self, origin_s: int, time_s: Array) -> Array:
        """Its coverage shows only when a state is asked for."""
        return time_s

    def position_m(self, origin_s: int, time_s: Array, derivative: int = 0) -> Array:
        """At `origin_s + time_s` of TDB from J2000, as [time, 3]."""
        from scipy.interpolate import CubicHermiteSpline

        cells = (
            np.unique(np.floor((origin_s % self._step_s + time_s) / self._step_s)).astype(int)
            + origin_s // self._step_s
        )
        nodes_s = np.union1d(cells, cells + 1) * self._step_s
        states = np.array([self._state(node_s) for node_s in nodes_s.tolist()])
        return np.asarray(CubicHermiteSpline(nodes_s - origin_s, states[:, :3], states[:, 3:])(time_s, derivative))


@cache
def _warn_barycentre(code: int) -> None:
    log.warning("body %d is in no kernel, so its system's barycentre stands in; name one in [model] planets", code)


def body_code(name: str) -> int | None:
    import spiceypy

    try:
        return int(spiceypy.bodn2c(name.replace("_", " ").upper().replace("CENTRE", "CENTER")))
    except (spiceypy.SpiceyError, UnicodeError):
        return None


def spacecraft_in(path: Path, code: int | None) -> Body:
    import spiceypy

    try:
        held = list(spiceypy.spkobj(str(path)))
    except spiceypy.SpiceyError as error:
        raise InputError(f"{path}: SPICE cannot read it: {error.short}") from None
    chosen = [body for body in held if body == code or (code is None and (body < 0 or len(held) == 1))]
    if len(chosen) != 1:
        raise InputError(f"{path}: holds the bodies {held}; set the source's naif_id to one of them")
    return Body(chosen[0], str(path), 2)
