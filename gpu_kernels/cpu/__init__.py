"""The default back end: vector code that is compiled for each sample format. Threads come from the caller."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..interface import Backend, Spectra, Stream, ToneSums
from . import spectra, tones
from .comb import comb_sums
from .segments import gather
from .spectra import lanes_for
from .tones import decimate

__all__ = ["CpuBackend", "comb_sums", "decimate", "gather", "lanes_for"]


class CpuBackend(Backend):
    def __init__(self, *, may_round: bool = True) -> None:
        """With `may_round`, samples of one or two bits are transformed in 16 bits, which adds under 0.1% of noise."""
        self._may_round = may_round

    def cross_spectra(
        self, streams: Sequence[Stream], count: NDArray[np.int64], points: int, *, tapered: bool = False, run: int = 1
    ) -> Spectra:
        return spectra.cross_spectra(streams, count, points, tapered, run, self._may_round)

    def tone_sums(self, stream: Stream, count: NDArray[np.int64]) -> ToneSums:
        return tones.tone_sums(stream, count)
