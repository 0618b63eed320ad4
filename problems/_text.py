"""Turning the bytes of a text file into text, however an editor or a spreadsheet saved it."""

from __future__ import annotations

import codecs
import os
from pathlib import Path

from sdp._errors import ModelError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with open(Path(path).expanduser(), "rb") as stream:
            too_large = os.fstat(stream.fileno()).st_size > limit
            content = b"" if too_large else stream.read(limit + 1)
    except OSError as error:
        raise ModelError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if too_large or len(content) > limit:
        raise ModelError(
            f"{path} is larger than the limit of {limit / 1e6:,.0f} MB. "
            "Check that it is the right file, or leave out what is not needed."
        )
    return content


def decode(content: bytes, name: object) -> str:
    """UTF-8, UTF-16, UTF-32 or Windows-1252 as text with Unix line ends."""
    for encoding in _candidates(content):
        try:
            text = content.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise ModelError(f"{name} is not a text file in a known encoding. Save it as UTF-8.")


def _candidates(content: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return (encoding,)
    head = content[:4096]
    if head.count(0) > len(head) // 4:
        return ("utf-16-le",) if head[1::2].count(0) > head[::2].count(0) else ("utf-16-be",)
    return ("utf-8", "cp1252")
