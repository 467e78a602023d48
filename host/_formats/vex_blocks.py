"""The blocks, definitions and statements of a VEX file, whatever they mean."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from .._base import InputError, PassWarning, suggestion
from .text import first_bytes, read_text

Fields = list[str]  # of one statement, without the & of links


class Definition(NamedTuple):
    name: str
    statements: dict[str, list[Fields]]  # by key, in lower case


def said(definitions: Iterable[Definition], key: str) -> list[Fields]:
    return [fields for definition in definitions for fields in definition.statements.get(key.lower(), [])]


def is_vex(path: Path) -> bool:
    return b"vex_rev" in first_bytes(path, 2**16).replace(b"\0", b"").lower()


class Blocks:
    """Names of blocks, definitions and keys are matched without regard to letter case."""

    def __init__(self, path: Path) -> None:
        from pyvexfile import Block, Vex

        self.path = path
        self.warnings: list[PassWarning] = []  # of what has been read so far
        text = read_text(path)
        first = re.search(r"(?im)^[ \t]*VEX_rev", text)
        if not first:
            raise InputError(f"{path}: not a VEX file: it has no VEX_rev")
        # Title lines are blanked, so that line numbers stay right.
        text = "\n" * text.count("\n", 0, first.start()) + text[first.start() :]
        text = re.sub(r"(?im)^[ \t]*(def|enddef|scan|endscan|ref)\b(?![ \t]*=)", lambda match: match[0].lower(), text)
        with self.reading("syntax"):
            blocks = [node for node in Vex.from_string(text).children if isinstance(node, Block)]
        self._blocks: dict[str, dict[str, Definition]] = defaultdict(dict)
        for block in blocks:
            definitions = self._blocks[block.name.lstrip("$").upper()]
            definitions |= {definition.name.casefold(): _definition(definition) for definition in block.defs}

    @contextmanager
    def reading(self, place: str) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (ValueError, OverflowError) as error:
            raise InputError(f"{self.path}: {place}: {error}") from None
        except LookupError:
            raise InputError(f"{self.path}: {place}: a statement or one of its fields is missing") from None

    def definitions(self, block: str) -> list[Definition]:
        return list(self._blocks[block].values())

    def names(self, block: str) -> list[str]:
        return [definition.name for definition in self.definitions(block)]

    def has(self, block: str, name: str) -> bool:
        return name.casefold() in self._blocks[block]

    def named(self, block: str, name: str) -> Definition:
        if not self.has(block, name):
            raise InputError(f"{self.path}: ${block} has no {name!r}{suggestion(name, self.names(block))}")
        return self._blocks[block][name.casefold()]

    def referred(self, owner: Definition, block: str, station: str) -> list[Definition]:
        """A reference that names no station is for all."""
        names = (
            name
            for name, *codes in said([owner], f"${block}")
            if not any(codes) or station.casefold() in map(str.casefold, codes)
        )
        return [self.named(block, name) for name in dict.fromkeys(names)]


def _definition(node: Any) -> Definition:
    statements = defaultdict(list)
    for statement in node.statements():
        statements[statement.full_key.lower()].append([item.strip().removeprefix("&") for item in statement.fields])
    return Definition(node.name, statements)
