"""Turning the bytes of a text file into text, however an editor or a spreadsheet saved it."""

from __future__ import annotations

import codecs
import os
import re
from pathlib import Path

from sdp._support.errors import ModelError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CHUNK = 1 << 22
_SAMPLE = 1 << 16
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
_NON_ASCII_RUN = re.compile(rb"[\x80-\xff]+")
_UTF8_LETTER = re.compile(rb"\xc3[\x80-\xbf]|\xe2\x80[\x80-\xbf]")


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with open(Path(path).expanduser(), "rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            chunks = [stream.read(size)] if size <= limit else []
            # A pipe does not tell its size.
            while size <= limit and (chunk := stream.read(_CHUNK)):
                chunks.append(chunk)
                size += len(chunk)
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ModelError(f"Cannot read {path}: {cause}. Check the path.") from error
    if size > limit:
        raise ModelError(
            f"{path} is larger than the limit of {limit / 1e6:,.0f} MB. "
            "Check that it is the right file, or leave out what is not needed."
        )
    return b"".join(chunks)


def decode(content: bytes, name: object) -> str:
    """UTF-8, UTF-16, UTF-32 or Windows-1252 as text with Unix line ends."""
    text = content.decode(encoding_of(content, name))
    return text.replace("\r\n", "\n").replace("\r", "\n")


def encoding_of(content: bytes, name: object, remedy: str = "Save it as UTF-8.") -> str:
    """The codec that reads all of `content`. A guess that would garble names is refused."""
    head = content[:_SAMPLE]
    encoding = next((codec for mark, codec in _MARKS if head.startswith(mark)), None)
    if encoding is None and head.count(0) > len(head) // 4:
        even, odd = head[::2].count(0), head[1::2].count(0)
        if min(even, odd) * 8 > max(even, odd):
            raise ModelError(f"{name} is not a text file. {remedy}")
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    if encoding is None and len(_CONTROL.findall(head)) > len(head) // 50:
        raise ModelError(f"{name} is not a text file. {remedy}")
    fault = first_fault(content, encoding or "utf-8")
    if fault is None:
        return encoding or "utf-8"
    if encoding is None and _is_western(content, fault):
        return "cp1252"
    line = content.count(b"\n", 0, fault) + 1
    raise ModelError(
        f"{name}, line {line}: the encoding is not UTF-8, UTF-16 or Windows-1252 throughout. "
        f"{remedy}"
    )


def first_fault(content: bytes, encoding: str) -> int | None:
    """Where `content` stops being valid in `encoding`, if it does."""
    decoder = codecs.getincrementaldecoder(encoding)()
    for start in range(0, len(content), _CHUNK):
        try:
            decoder.decode(content[start : start + _CHUNK], start + _CHUNK >= len(content))
        except UnicodeError as error:
            return start + getattr(error, "start", 0)
    return None


def _is_western(content: bytes, fault: int) -> bool:
    """Whether Windows-1252 is a sound reading of `content`, which is not UTF-8 at `fault`."""
    # Accents come one or two at a time; other scripts' code pages fill whole words.
    runs = _NON_ASCII_RUN.findall(content, fault, fault + _SAMPLE)
    in_words = sum(len(run) for run in runs if len(set(run)) > 2)
    if 2 * in_words > sum(map(len, runs)):
        return False
    return first_fault(content, "cp1252") is None and not _UTF8_LETTER.search(content)
