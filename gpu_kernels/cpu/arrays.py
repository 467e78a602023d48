"""What the compiled kernels take. A lane is one of a tile's 16 segments."""

import numpy as np
from numpy.typing import NDArray

from .lanes import Lanes

Int64s = NDArray[np.int64]
Float32s = NDArray[np.float32]
Float64s = NDArray[np.float64]
Complex64s = NDArray[np.complex64]

Words = NDArray[np.uint32]  # [word, lane]: a tile's packed samples
LaneRows = NDArray[np.float32]  # [row, real or imaginary, lane]
MixerTable = NDArray[np.complex64]  # [sample]
Twiddles = NDArray[np.complex64]  # [k]: exp(-2 pi i k / length)
Addresses = NDArray[np.int64]  # [segment]: of the first sample, in bits
EncodingRow = NDArray[np.int64]  # [BITS, SAMPLE_BITS, IS_COMPLEX, SIGN_FLIP]
Levels = NDArray[np.float32]  # [code]
Scratch = NDArray[np.float32]  # [lane]
Vectors = tuple[Lanes, ...]  # the results of a butterfly
# The fields of a `Placement`.
PlacementArrays = tuple[Int64s, Float32s, Float32s, Float32s, Float64s]
