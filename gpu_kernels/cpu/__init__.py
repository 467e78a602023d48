"""The default back end: vector code that is compiled for each sample format. Threads come from the caller."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..interface import Backend, Spectra, Stream, ToneSums
from ..reference import ReferenceBackend
from . import spectra, tones
from .segments import gather
from .tones import decimate

__all__ = ["CpuBackend", "decimate", "gather"]


class CpuBackend(Backend):
    def cross_spectra(
        self, streams: Sequence[Stream], count: NDArray[np.int64], points: int, *, tapered: bool = False
    ) -> Spectra:
        if spectra.can_transform(streams):
            return spectra.cross_spectra(streams, count, points, tapered)
        return ReferenceBackend().cross_spectra(streams, count, points, tapered=tapered)

    def tone_sums(self, stream: Stream, count: NDArray[np.int64]) -> ToneSums:
        return tones.tone_sums(stream, count)
