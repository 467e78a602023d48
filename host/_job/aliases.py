"""Which of a job's sources a name in a schedule or a table stands for."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase


class SourceNames:
    """A source's own name prevails over any other's aliases. Letter case does not count."""

    def __init__(self, aliases: Mapping[str, Sequence[str]]) -> None:
        self._known: dict[str, str | None] = {name.casefold(): name for name in aliases}
        self._globs = [(glob.casefold(), name) for name, globs in aliases.items() for glob in globs]

    def source(self, name: str) -> str | None:
        """Raises ValueError if it may be either of two."""
        if (key := name.casefold()) not in self._known:
            found = sorted({source for glob, source in self._globs if key == glob or fnmatchcase(key, glob)})
            if len(found) > 1:
                raise ValueError(f"{name!r} matches the aliases of both {found[0]} and {found[1]}")
            self._known[key] = found[0] if found else None
        return self._known[key]
