"""Which format and layout a recording has, judged by its frames at large.

A recorder may begin a file with invalid frames, with fill, or with frames that are left over from another mode.
"""

from collections import Counter
from collections.abc import Iterable
from importlib import import_module
from itertools import pairwise
from typing import cast

from .._base import RECORDING_FORMATS, InputError
from .frames import frames_in
from .framing import Excerpt, Framing, Hints
from .maps import checked_maps
from .storage import Storage, fetch, load

DETECTORS = {
    name: import_module(f".{name}", __package__).detect
    for name, declared in RECORDING_FORMATS.items()
    if declared.has_frames
}
_CHECKED_PLACES = 9
_VOTING_PLACES = 17
_SEARCHED_BYTES = 0, 520, 2**14, 2**17, 2**20  # from a place on, in turn; the first reaches a Mark 4 sync word
_AHEAD_BYTES = 2**20  # in which later frames confirm one that is found
_FARTHEST_AHEAD_BYTES = 2**27 + 2**20  # the longest frame that a VDIF header can state
_FULLY_SEARCHED_BYTES = 2**26
_LAST_RESORT_PLACES = 1024


def detect_framing(storage: Storage, format_name: str | None, hints: Hints) -> Framing | None:
    """Return the framing that most of the recording has, or None if it has no frames.

    Raises:
        InputError: If most of it is in a layout that cannot be read.
    """
    size = storage.size()

    def search(places: Iterable[int], steps: int = 4, ahead_bytes: int = _AHEAD_BYTES) -> list[Framing | str]:
        found = (_framing_at(storage, place, steps, ahead_bytes, format_name, hints) for place in places)
        return [framing for framing in found if framing]

    first = search([0], 1) or search([0], 1, _FARTHEST_AHEAD_BYTES * (size > _AHEAD_BYTES))
    if first and isinstance(first[0], Framing) and _holds_throughout(storage, first[0], size):
        return first[0]
    last_place = max(size - _SEARCHED_BYTES[-1], size // _VOTING_PLACES * (_VOTING_PLACES - 1))
    spread = {storage.next_data(last_place * n // (_VOTING_PLACES - 1)) for n in range(_VOTING_PLACES)}
    spread |= {max(size - _SEARCHED_BYTES[-1], 0)}
    votes = first + search(sorted(spread - ({0} if first else set())), 3 if size < _SEARCHED_BYTES[-1] else 4)
    for place in range(0, min(size, _FULLY_SEARCHED_BYTES), _SEARCHED_BYTES[-1]):
        votes = votes or search([place], ahead_bytes=4 * _AHEAD_BYTES)
    for place in range(_FULLY_SEARCHED_BYTES, size, max(size // _LAST_RESORT_PLACES, _SEARCHED_BYTES[-1])):
        votes = votes or search([storage.next_data(place)], 2)
    if not votes:
        return None
    layouts = [_layout(vote) for vote in votes]
    winner = votes[layouts.index(Counter(layouts).most_common(1)[0][0])]
    if isinstance(winner, str):
        raise InputError(winner)
    return winner


def _layout(vote: Framing | str) -> object:
    return vote.rpartition(": ")[2] if isinstance(vote, str) else (vote.name, vote.frame_bytes, vote.signature)


def _holds_throughout(storage: Storage, framing: Framing, size: int) -> bool:
    """Return whether valid frames lie at most of a few places, as they do if the file is an unbroken run of them."""
    frames = size // framing.frame_bytes
    places = sorted({frames * n // _CHECKED_PLACES * framing.frame_bytes for n in range(_CHECKED_PLACES)})
    found = frames_in(storage, framing, [(place, place + 1) for place in places])
    return bool(2 * found.stamps.valid.sum() > len(places))


def _framing_at(
    storage: Storage, place: int, steps: int, ahead_bytes: int, format_name: str | None, hints: Hints
) -> Framing | str | None:
    """Return the framing of the first frames from a place on, or the reason why they cannot be read."""
    parts = storage.parts([(place, place + _SEARCHED_BYTES[steps])])
    if not parts or not ahead_bytes:
        return None
    part = parts[0]
    with checked_maps(storage.paths):
        (data,) = load([part.extended(ahead_bytes)], may_map=True, sparse=True)
        excerpt = Excerpt(part.path, part.begin + part.shift, data, part.begin == 0, part.limit - part.begin)
        for begin, end in pairwise(_SEARCHED_BYTES[: steps + 1]):
            fetch([part._replace(end=min(part.begin + end, part.end))])
            for name, detector in DETECTORS.items():
                try:
                    if format_name in (None, name) and (framing := detector(excerpt, begin, end, hints)):
                        return cast(Framing, framing)
                except InputError as error:
                    return str(error)
    return None
