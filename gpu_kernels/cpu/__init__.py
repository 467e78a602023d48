"""The default back end: Numba, vectorised across segments. Threads come from the caller."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..interface import Spectra, Stream, ToneSums
from ..reference import ReferenceBackend
from . import spectra, tones
from .jit import inline, kernel
from .tones import decimate

__all__ = ["CpuBackend", "decimate", "inline", "kernel"]


class CpuBackend:
    def cross_spectra(
        self, streams: Sequence[Stream], count: NDArray[np.int64], points: int, *, tapered: bool = False
    ) -> Spectra:
        if spectra.can_transform(streams, points):
            return spectra.cross_spectra(streams, count, points, tapered)
        return ReferenceBackend().cross_spectra(streams, count, points, tapered=tapered)

    def tone_sums(self, stream: Stream, count: NDArray[np.int64]) -> ToneSums:
        return tones.tone_sums(stream, count)
