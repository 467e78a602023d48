"""A scan that is too long for memory is measured in pieces that overlap. This makes them one again."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._common import Array, Mask, concatenated, rows_of, wrap
from .group_delay import GroupDelays
from .phases import Measured, Phases
from .unwrap import Unwrapped

_SAME_PHASE_CYCLES = 0.1  # two pieces that differ by more in a row that they share have not followed the same line


class Piece(NamedTuple):
    """One baseline."""

    group: GroupDelays
    phases: Phases  # at the phase integration
    carrier: Unwrapped


def cuts_s(spans_s: Sequence[tuple[float, float]]) -> Array:
    """Where each piece's own rows begin, and the last one's end: in the middles of the overlaps."""
    middles_s = [(end_s + begin_s) / 2 for (_, end_s), (begin_s, _) in pairwise(spans_s)]
    return np.array([-np.inf, *middles_s, np.inf])


def between(time_s: Array, begin_s: float, end_s: float) -> Mask:
    return np.asarray((time_s >= begin_s) & (time_s < end_s))


def join_pieces(pieces: Sequence[Piece], cut_s: Array) -> Piece:
    """Each piece finds bands of its own, so the joined phases hold only the lines."""
    if len(pieces) == 1:
        return pieces[0]
    levelled = [pieces[0]]
    for piece, begin_s in zip(pieces[1:], cut_s[1:]):
        levelled.append(_onto(levelled[-1], piece, begin_s))
    width = max(piece.group.gradient.shape[1] for piece in pieces)  # a piece without data has no calibration
    groups, carriers, kept = [], [], []
    for (group, _, carrier), span_s in zip(levelled, pairwise(cut_s)):
        gradient = np.pad(group.gradient, ((0, 0), (0, width - group.gradient.shape[1])))
        groups.append(rows_of(group._replace(gradient=gradient), between(group.time_s, *span_s)))
        kept.append(between(carrier.time_s, *span_s))
        carriers.append(rows_of(carrier, kept[-1]))
    return Piece(concatenated(groups), _lines([piece.phases for piece in levelled], kept), concatenated(carriers))


def _onto(before: Piece, piece: Piece, cut_s: float) -> Piece:
    """With the path's constant, the whole cycles and the count of stretches that it has in their last shared row."""
    there, here = (int(np.searchsorted(own.carrier.time_s, cut_s)) - 1 for own in (before, piece))
    path_s = before.phases.path_s[there] - piece.phases.path_s[here]
    apart_cycles = before.carrier.phase_cycles[there] - piece.carrier.phase_cycles[here]
    goes_on = abs(wrap(apart_cycles)) < _SAME_PHASE_CYCLES
    stretches = before.carrier.stretch[there] - piece.carrier.stretch[here] + (not goes_on)
    return Piece(
        piece.group._replace(path_s=piece.group.path_s + path_s),
        piece.phases._replace(path_s=piece.phases.path_s + path_s),
        piece.carrier._replace(
            phase_cycles=piece.carrier.phase_cycles + (np.rint(apart_cycles) if goes_on else 0),
            stretch=piece.carrier.stretch + stretches,
        ),
    )


def _lines(pieces: Sequence[Phases], kept: Sequence[Mask]) -> Phases:
    first = pieces[0]
    lines = slice(sum(line.kind != "band" for line in first.lines))

    def joined(parts: Sequence[Array | Mask]) -> np.ndarray:
        return np.concatenate([part[..., rows] for part, rows in zip(parts, kept)], axis=-1)

    return first._replace(
        lines=first.lines[lines],
        footprints=first.footprints[lines],
        measured=Measured(*(joined([own[lines] for own in column]) for column in zip(*(p.measured for p in pieces)))),
        time_s=joined([piece.time_s for piece in pieces]),
        span_s=joined([piece.span_s for piece in pieces]),
        path_s=joined([piece.path_s for piece in pieces]),
        untracked=joined([piece.untracked for piece in pieces]),
        calibrated_by=first.calibrated_by[lines],
        usable=np.any([piece.usable[lines] for piece in pieces], axis=0),
    )
