"""BLQ files: the coefficients of ocean loading."""

from pathlib import Path

import numpy as np

from ...pipeline._common import Array
from .._base import InputError
from .text import parse_number, read_text


def read_blq(path: Path) -> dict[str, Array]:
    """Each site's six rows of eleven coefficients, by its name in lower case."""
    lines = [
        (n, line.split())
        for n, line in enumerate(read_text(path).split("\n"), 1)
        if line.strip() and not line.lstrip().startswith("$")
    ]
    sites = {}
    for first in range(0, len(lines), 7):
        (number, name), *rows = lines[first : first + 7]
        try:
            if [len(words) for _, words in rows] != [11] * 6:
                raise ValueError("a name must be followed by six rows of eleven numbers")
            sites[name[0].casefold()] = block = np.array([[parse_number(word) for word in words] for _, words in rows])
            if np.abs(block[:3]).max() > 0.5:
                raise ValueError("amplitudes are in metres")
        except ValueError as error:
            raise InputError(f"{path}, site at line {number}: {error}") from None
    if not sites:
        raise InputError(f"{path}: it holds no BLQ block")
    return sites
