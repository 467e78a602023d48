"""A scan that is too long for memory is measured in pieces that overlap. This makes them one again."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._common import Array, Mask, rows_of, wrap
from .phases import Measured, Phases
from .unwrap import Unwrapped

_SAME_PHASE_CYCLES = 0.1  # two pieces that differ by more in a row that they share have not followed the same line


class Piece(NamedTuple):
    """One baseline. The a priori media and the bandpass are taken out of its phases."""

    group: Phases  # at the group integration
    phases: Phases  # at the phase integration
    carrier: Unwrapped
    carrier_line: Phases  # the one line that `carrier` is the phase of; it has no rows

    def between(self, begin_s: float, end_s: float) -> "Piece":
        rows = between(self.phases.time_s, begin_s, end_s)
        group = self.group.take(between(self.group.time_s, begin_s, end_s))
        return self._replace(group=group, phases=self.phases.take(rows), carrier=rows_of(self.carrier, rows))


def cuts_s(spans_s: Sequence[tuple[float, float]]) -> Array:
    """Where each piece's own rows begin, and the last one's end: in the middles of the overlaps."""
    middles_s = [(end_s + begin_s) / 2 for (_, end_s), (begin_s, _) in pairwise(spans_s)]
    return np.array([-np.inf, *middles_s, np.inf])


def between(time_s: Array, begin_s: float, end_s: float) -> Mask:
    return np.asarray((time_s >= begin_s) & (time_s < end_s))


def without_overlaps(pieces: Sequence[Piece], cut_s: Array) -> list[Piece]:
    """Cut each piece to its share of the scan, with a path and a carrier phase that go on from the last."""
    continued = [pieces[0]]
    for piece, begin_s in zip(pieces[1:], cut_s[1:]):
        continued.append(_onto(continued[-1], piece, begin_s))
    return [piece.between(*span_s) for piece, span_s in zip(continued, pairwise(cut_s))]


def _onto(before: Piece, piece: Piece, cut_s: float) -> Piece:
    """Return a piece with its path, whole cycles and arc numbers aligned to the piece before, in their last shared
    row.
    """
    there, here = (int(np.searchsorted(side.carrier.time_s, cut_s)) - 1 for side in (before, piece))
    path_s = before.phases.path_s[there] - piece.phases.path_s[here]
    apart_cycles = before.carrier.phase_cycles[there] - piece.carrier.phase_cycles[here]
    goes_on = abs(wrap(apart_cycles)) < _SAME_PHASE_CYCLES
    segments = before.carrier.segment[there] - piece.carrier.segment[here] + (not goes_on)
    return piece._replace(
        group=piece.group._replace(path_s=piece.group.path_s + path_s),
        phases=piece.phases._replace(path_s=piece.phases.path_s + path_s),
        carrier=piece.carrier._replace(
            phase_cycles=piece.carrier.phase_cycles + (np.rint(apart_cycles) if goes_on else 0),
            segment=piece.carrier.segment + segments,
        ),
    )


def join_tones(pieces: Sequence[Phases]) -> Phases:
    """Join the pieces' phases in time. Each piece finds modulated signals anew, so only the listed tones are kept."""
    first = pieces[0]
    lines = slice(sum(line.kind != "band" for line in first.lines))

    def joined(parts: Sequence[Array | Mask]) -> np.ndarray:
        return np.concatenate(parts, axis=-1)

    return first._replace(
        lines=first.lines[lines],
        footprints=first.footprints[lines],
        measured=Measured(
            *(joined([values[lines] for values in column]) for column in zip(*(p.measured for p in pieces)))
        ),
        time_s=joined([piece.time_s for piece in pieces]),
        span_s=joined([piece.span_s for piece in pieces]),
        path_s=joined([piece.path_s for piece in pieces]),
        untracked=joined([piece.untracked for piece in pieces]),
        calibrated_by=first.calibrated_by[lines],
        usable=np.any([piece.usable[lines] for piece in pieces], axis=0),
    )
