"""The gate that every input file passes through."""

import os
from pathlib import Path

from ._errors import InputError


def readable(path: Path) -> Path:
    """`path`, if it is an ordinary file that can be read."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'not an ordinary file' if path.exists() else 'no such file'}")
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from None
    if not os.access(path, os.R_OK):
        raise InputError(f"{path}: no permission to read it")
    return path
