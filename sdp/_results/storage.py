"""Saved solutions: a zip of a JSON header and NumPy arrays, laid out in docs/formats.md."""

from __future__ import annotations

import io
import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from sdp._results.archive_reader import Reader
from sdp._results.archive_writer import Writer
from sdp._results.record import Record
from sdp._support.atomic import replacing
from sdp._support.errors import ModelError, warn

FORMAT, VERSION = "sdp-solution", 2
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    MemoryError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def save(record: Record, path: str | os.PathLike[str]) -> None:
    with replacing(path) as stream:
        header = _write(record, stream)
    if any(step["blocks"] is None for step in header["steps"]):
        warn(
            "The solution is saved without its transitions, which are too large. Once loaded it "
            "has values, actions and maps, but no thresholds, action values or distributions."
        )


def load(path: str | os.PathLike[str]) -> Record:
    try:
        stream = Path(path).expanduser().open("rb")
    except OSError as error:
        raise ModelError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    with stream:
        return _read(stream, str(path))


def to_bytes(record: Record) -> bytes:
    stream = io.BytesIO()
    _write(record, stream)
    return stream.getvalue()


def from_bytes(content: bytes) -> Record:
    return _read(io.BytesIO(content), "The pickled solution")


def _write(record: Record, stream: IO[bytes]) -> dict[str, Any]:
    writer = Writer()
    header = {"format": FORMAT, "version": VERSION, **writer.describe(record)}
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("header.json", json.dumps(header))
        for number, array in enumerate(writer.arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    return header


def _read(stream: IO[bytes], name: str) -> Record:
    foreign = ModelError(
        f"{name} is not a saved solution. Name a file that Solution.save wrote; for a problem "
        "file, use sdp.problems.load."
    )
    if stream.read(2) != b"PK":
        raise foreign
    try:
        with zipfile.ZipFile(stream) as archive:
            if "header.json" not in archive.namelist():
                header = None
            else:
                header = json.loads(archive.read("header.json"))
            ours = isinstance(header, dict) and header.get("format") == FORMAT
            if ours and header["version"] <= VERSION:  # type: ignore[index]
                return Reader(header, lambda number: _array(archive, number)).record()
    except _DAMAGE as error:
        raise ModelError(
            f"{name} is damaged or incomplete ({error}). Restore a copy, or solve and save again."
        ) from error
    if not ours:
        raise foreign
    raise ModelError(
        f"{name} has format version {header['version']}, and this release reads up to "  # type: ignore[index]
        f"{VERSION}. Upgrade numba-sdp."
    )


def _array(archive: zipfile.ZipFile, number: Any) -> np.ndarray:
    with archive.open(f"{number}.npy") as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        member.read()  # the checksum is tested at the end of a member
    return np.require(array, array.dtype.newbyteorder("="), ["C", "W"])
