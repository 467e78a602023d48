"""The one error that means bad input, and the limits beyond which input is refused."""

import difflib
from collections.abc import Iterable

MAX_STATIONS = 32
MAX_CHANNELS = 256
MAX_MODES = 1024
MAX_LINES = 64  # tones, and subcarriers, of one spacecraft
MAX_SCANS = 20_000
MAX_SCAN_S = 86_400
MAX_POINTS = 65_536
MAX_PRODUCTS = 2**27  # station pairs x channels x points
MAX_TRANSFORM = 2**18
MAX_FRAME_BYTES = 2**24
MAX_TEXT_BYTES = 2**28
MAX_JOB_BYTES = 2**23
MAX_NESTING = 16


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause; the command line exits with 2."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word."""
    choices = {choice.lower(): choice for choice in known}
    close = difflib.get_close_matches(word.lower()[:100], choices, n=1)
    if close:
        return f"; did you mean {choices[close[0]]!r}?"
    return f"; known: {', '.join(list(choices.values())[:20])}" if choices else ""
