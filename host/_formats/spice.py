"""Bodies in SPICE kernels: the planets, and spacecraft given as SPK."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ...pipeline._common import Array
from .._base import InputError, PassWarning, model_warning
from .series import names_of

_MOST_EDGES = 200_000  # of the spans that one file covers
_LONGEST_CHAIN = 20  # of centres; a faulty kernel may hold a ring of them


class Body:
    """A body's place about the solar system's barycentre, for use while kernels are `kernels_loaded`.

    SPICE is asked only at whole seconds: its times are too coarse, at 0.1 us, to give smooth delays between them.
    """

    def __init__(
        self, code: int, source: str = "the planetary ephemeris", step_s: int = 300, covered_s: Array | None = None
    ) -> None:
        """`covered_s` holds the spans of TDB, as [span, 2], outside which another file's states must not stand in."""
        self._wanted = code
        self._code = code
        self._source = source
        self._step_s = step_s
        self._covered_s = covered_s
        self._states: dict[int, Array] = {}

    def warnings(self) -> Iterator[PassWarning]:
        if self._code != self._wanted:
            yield model_warning(
                f"body {self._wanted} is in no kernel, so its system's barycentre stands in; "
                "name one in [model] planets"
            )

    def _state(self, tdb_s: int) -> Array:
        import spiceypy

        if tdb_s not in self._states:
            spans_s = self._covered_s
            if spans_s is not None and not ((spans_s[:, 0] <= tdb_s) & (tdb_s <= spans_s[:, 1])).any():
                raise InputError(f"{self._source}: {_not_covered(self._code, tdb_s)}")
            try:
                self._states[tdb_s] = spiceypy.spkgeo(self._code, float(tdb_s), "J2000", 0)[0] * 1e3
            except spiceypy.SpiceyError as error:
                if self._code in (599, 699, 799, 899, 999) and not self._states:
                    self._code //= 100
                    return self._state(tdb_s)
                raise InputError(f"{self._source}: {_missing_link(self._code, tdb_s) or error.short}") from None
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


def _missing_link(code: int, tdb_s: int) -> str | None:
    """What breaks the chain from a body to the barycentre: each is given about a centre, and in a frame."""
    import spiceypy

    body = code
    when = f"at {spiceypy.etcal(float(tdb_s))} TDB"
    for _ in range(_LONGEST_CHAIN):
        try:
            _, descriptor, _ = spiceypy.spksfs(body, float(tdb_s), 41)
        except spiceypy.SpiceyError:
            if body == code:
                return _not_covered(code, tdb_s)
            return f"body {code} is given about body {body}, which no kernel holds {when}; add one to [model] kernels"
        _, centre, frame, *_ = spiceypy.spkuds(descriptor)
        try:
            spiceypy.sxform(spiceypy.frmnam(frame) or "?", "J2000", float(tdb_s))
        except spiceypy.SpiceyError:
            return (
                f"body {body} is given in the frame {spiceypy.frmnam(frame) or frame}, and no kernel orients that "
                f"{when}; add its frame and orientation kernels to [model] kernels"
            )
        if (body := centre) == 0:
            break
    return None


def _not_covered(code: int, tdb_s: int) -> str:
    import spiceypy

    return f"body {code} is not covered at {spiceypy.etcal(float(tdb_s))} TDB; an orbit is never extrapolated"


def body_code(name: str) -> int | None:
    import spiceypy

    try:
        return int(spiceypy.bodn2c(name.replace("_", " ").upper().replace("CENTRE", "CENTER")))
    except (spiceypy.SpiceyError, UnicodeError):
        return None


def spacecraft_in(paths: Sequence[Path], code: int | None) -> Body:
    """Other files may hold another orbit under the same id, so use it only while these are `on_top`."""
    import spiceypy

    held: set[int] = set()
    for path in paths:
        try:
            held |= set(spiceypy.spkobj(str(path)))
        except spiceypy.SpiceyError as error:
            raise InputError(f"{path}: SPICE cannot read it: {error.short}") from None
    chosen = [body for body in held if body == code or (code is None and (body < 0 or len(held) == 1))]
    if len(chosen) != 1:
        raise InputError(f"{names_of(paths)}: holds the bodies {sorted(held)}; set the source's naif_id to one of them")
    edges_s = [
        edge_s for path in paths for edge_s in spiceypy.spkcov(str(path), chosen[0], spiceypy.cell_double(_MOST_EDGES))
    ]
    return Body(chosen[0], names_of(paths), 2, np.reshape(edges_s, (-1, 2)))
