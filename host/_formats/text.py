"""Text files as people save them. Every text input is decoded here."""

import codecs
import csv
import gzip
import io
import math
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from .._base import MAX_TEXT_BYTES, InputError, readable

UNDECODED = "\ufffd"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TYPOGRAPHY = str.maketrans({"\ufeff": "", "\u200b": "", "\x1a": "", "\xa0": " ", "\u2212": "-", "\0": UNDECODED})
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([ed][+-]?\d+)?", re.ASCII | re.IGNORECASE)
_GZIP_MARK = b"\x1f\x8b"
_COMPRESS_MARK = b"\x1f\x9d"
_FORMULA_STARTS = ("=", "+", "-", "@")


def first_bytes(path: Path, most: int) -> bytes:
    """Unpacked, if the file is in gzip, whatever its name."""
    with path.open("rb") as file:
        if not file.peek(2).startswith(_GZIP_MARK):
            return file.read(most)
        try:
            return gzip.GzipFile(fileobj=file).read(most)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(f"{path}: its gzip stream is damaged or cut short ({error})") from None


def read_text(path: Path, limit_bytes: int = MAX_TEXT_BYTES) -> str:
    """The text, with plain line ends. Bytes of a legacy code page become UNDECODED: harmless in a comment."""
    size = readable(path).stat().st_size
    if size > limit_bytes:
        raise InputError(f"{path}: {size} bytes is over the limit of {limit_bytes} for this kind of file")
    if len(data := first_bytes(path, limit_bytes + 1)) > limit_bytes:
        raise InputError(f"{path}: unpacked, it is over the limit of {limit_bytes} bytes for this kind of file")
    if data.startswith(_COMPRESS_MARK):
        raise InputError(f"{path}: it is packed by `compress`, and only gzip is read; unpack it with `gzip -d`")
    return decoded(path, data)


def decoded(path: Path, data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None:
        even = data[0:400:2]
        odd = data[1:400:2]
        wide_le = odd.count(0) > len(odd) / 2
        wide_be = even.count(0) > len(even) / 2
        encoding = "utf-16-le" if wide_le else "utf-16-be" if wide_be else "utf-8"
    text = data.decode(encoding, "replace").rstrip("\0")
    # A real schedule has a few NULs in its comments. Anywhere else, the mark that replaces them is refused.
    if text.count("\0") > len(text) / 100:
        raise InputError(f"{path}: this is not a text file")
    if not text.isascii() or "\x1a" in text or "\0" in text:
        text = text.translate(_TYPOGRAPHY)
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def parse_number(text: str) -> float:
    """A finite number, with a decimal point or comma, and an exponent in E or Fortran's D."""
    text = text.strip()
    if not _NUMBER.fullmatch(text) or not math.isfinite(
        value := float(text.replace(",", ".").lower().replace("d", "e"))
    ):
        raise ValueError(f"{text[:60]!r} is not a number")
    return value


def name_key(text: str) -> str:
    """Names are compared without regard to letter case, or to how Unicode spells them."""
    return unicodedata.normalize("NFKC", text.removeprefix("'")).casefold()


def parse_name(text: str) -> str:
    if UNDECODED in text:
        raise ValueError(f"{text[:60]!r} is not in a Unicode encoding; save the file as UTF-8")
    if not text:
        raise ValueError("the name is missing")
    return name_key(text)


def read_table(path: Path, columns: Mapping[str, Callable[[str], Any]]) -> Iterator[tuple[int, list[Any]]]:
    """Each row's line number and parsed `columns`. Rows above the header, and other columns, are skipped."""
    lines = read_text(path).split("\n")
    header_line, delimiter, header = _find_header(path, lines, list(columns))
    places = [header.index(name) for name in columns]
    rows = csv.reader(lines[header_line:], delimiter=delimiter, skipinitialspace=delimiter != "\t")
    try:
        for row in rows:
            line = header_line + rows.line_num
            cells = [cell.strip() for cell in row]
            if not any(cells) or cells[0].startswith("#") or list(map(str.lower, cells)) == header:
                continue
            if len(cells) <= max(places) or any(cells[len(header) :]):
                raise InputError(
                    f"{path}, line {line}: {len(cells)} cells under {len(header)} headings"
                    + ("; is a decimal comma splitting a number?" if len(cells) > len(header) else "")
                )
            values = []
            for place, (name, parse) in zip(places, columns.items()):
                try:
                    values.append(parse(cells[place]))
                except ValueError as error:
                    raise InputError(f"{path}, line {line}, column {name}: {error}") from None
            yield line, values
    except csv.Error as error:
        raise InputError(f"{path}, line {header_line + rows.line_num}: {error}") from None


def _find_header(path: Path, lines: list[str], names: list[str]) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines[:100], 1):
        for delimiter in ",;\t|":
            header = [cell.strip(" \t\"'#").lower() for cell in line.split(delimiter)]
            while header and not header[-1]:
                header.pop()
            if set(names) <= set(header):
                if twice := [name for name in names if header.count(name) > 1]:
                    raise InputError(f"{path}, line {number}: two columns are named {twice[0]}")
                return number, delimiter, header
    raise InputError(f"{path}: no header row with the columns {','.join(names)} in the first 100 lines")


def text_cell(name: str) -> str:
    """A name as one cell that a spreadsheet will not take for a formula."""
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow([f"'{name}" if name.startswith(_FORMULA_STARTS) else name])
    return text.getvalue()


def name_in_cell(cell: str) -> str:
    """The name that `text_cell` was given."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell
