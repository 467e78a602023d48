"""The one error that means bad input."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause; the command line exits with 2."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word."""
    choices = {choice.lower(): choice for choice in known}
    close = difflib.get_close_matches(word.lower()[:100], choices, n=1)
    if close:
        return f"; did you mean {choices[close[0]]!r}?"
    return f"; known: {', '.join(list(choices.values())[:20])}" if choices else ""
