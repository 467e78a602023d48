"""The units of work: some dumps of a scan, with all that is needed to compute them."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ...pipeline._acquisition import Craft, Track, Tracks
from .._recordings import Recording
from .plan import ScanPlan

MOST_STEPS = 16
_JOINED_BYTES = 2**31  # of packed samples; a longer slice saves no more time
_JOINED_PRODUCTS = 2**20, 2**24  # of a quasar, on a CPU and on a GPU; they bound the memory that joining takes
_LEAST_SLICES = 4  # in a scan whose steps are joined


@dataclass(frozen=True)
class Slice:
    """One step of a scan, or several. The sums are the same however its steps are joined."""

    scan: ScanPlan
    first_dump: int
    dumps: int
    recordings: tuple[Recording, ...] = ()
    tracks: tuple[Track, ...] = ()  # of a spacecraft: one for each step, or one for all
    channels: range | None = None  # of a quasar, if not all

    @property
    def begin_s(self) -> float:
        return self.scan.first_s + self.first_dump * self.scan.dump_s

    @property
    def end_s(self) -> float:
        return self.scan.first_s + (self.first_dump + self.dumps) * self.scan.dump_s

    @property
    def name(self) -> str:
        """In the journal. It changes with the tracks, since they may differ from one run to the next."""
        tracks = hashlib.sha256(b"".join(track.tobytes() for track in self.tracks)).hexdigest()[:12]
        return f"{self.scan.index}-{self.first_dump}-{self.dumps}-{tracks}" + (
            f"-{self.channels.start}" if self.channels else ""
        )

    @property
    def craft(self) -> Craft:
        assert self.scan.craft
        return self.scan.craft

    @cached_property
    def steering(self) -> Tracks:
        return Tracks(self.tracks)

    def reading(self, recordings: Sequence[Recording]) -> "Slice":
        """With the part of each station's index that it needs."""
        times_s = self.scan.station_times_s(self.begin_s - 0.01, self.end_s + 0.01) + self.scan.epoch_s
        parts = (recording.during(*span_s) for recording, span_s in zip(recordings, times_s))
        return replace(
            self,
            recordings=tuple(
                replace(its_parts, on_source=self.scan.on_source.get(n)) for n, its_parts in enumerate(parts)
            ),
        )

    def parts(self, steps: int = 1) -> Iterator["Slice"]:
        """Of that many steps each."""
        dumps = steps * self.scan.dumps_per_step
        end = self.first_dump + self.dumps
        for number, first in enumerate(range(self.first_dump, end, dumps)):
            tracks = self.tracks[number * steps : (number + 1) * steps]
            yield Slice(self.scan, first, min(dumps, end - first), self.recordings, tracks, self.channels)


def whole(scan: ScanPlan) -> Slice:
    return Slice(scan, 0, scan.dumps)


def joined_steps(scan: ScanPlan, *, on_gpu: bool) -> int:
    """How many make a slice in a batch run. Kernels are so quick that planning each step alone would hold them up."""
    threads = {(station, entry.thread.whole) for band in scan.bands for station, entry in band.inputs.items()}
    step_bytes = sum(thread.bytes_per_s for _, thread in threads) * scan.dumps_per_step * scan.dump_s
    most = min(_JOINED_BYTES / max(step_bytes, 1), scan.dumps / scan.dumps_per_step / _LEAST_SLICES, MOST_STEPS)
    if not scan.craft:
        most = min(most, _JOINED_PRODUCTS[on_gpu] / (scan.products * scan.dumps_per_step))
    return 1 << (max(int(most), 1).bit_length() - 1)
