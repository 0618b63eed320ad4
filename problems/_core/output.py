"""How a command hands over its answer: text or JSON, a picture and a CSV file."""

from __future__ import annotations

import argparse
import ctypes
import html
import itertools
import json
import math
import os
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sdp._support.atomic import replacing
from sdp._support.errors import ModelError, listing

if TYPE_CHECKING:
    from sdp._support.frame import Table

_PICTURE_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps", "tiff", "webp")
_WIDTH = 100
_NARROWEST_TEXT = 18


def add_output_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--plot", metavar="PATH", help="save the picture (.png, .pdf, .svg)")
    parser.add_argument("--csv", metavar="PATH", help="save the table")


def check_destinations(arguments: argparse.Namespace) -> None:
    """Refuse a bad output path before the work, not after it."""
    for path in filter(None, [arguments.plot, arguments.csv]):
        if not Path(path).expanduser().parent.is_dir():
            raise ModelError(f"Cannot write {path}: its folder does not exist. Create it first.")
        inputs = [arguments.file, getattr(arguments, "cases", arguments.file)]
        if Path(path).resolve() in [Path(name).resolve() for name in inputs]:
            raise ModelError(f"{path} is the input file. Choose another name for the output.")
    if arguments.plot and _picture_format(arguments.plot) not in _PICTURE_FORMATS:
        raise ModelError(
            f"--plot {arguments.plot} must end in one of: {listing(_PICTURE_FORMATS)}."
        )


def deliver(
    arguments: argparse.Namespace,
    *,
    text: Callable[[], str],
    data: Callable[[], dict[str, Any]],
    table: Callable[[], Table],
    plot: Callable[[], Any],
) -> None:
    """Write what the flags ask for. `plot` returns axes, or an array of them."""
    if arguments.csv:
        # The byte-order mark is what makes Excel read accents rightly.
        content = str(table().to_csv())
        with replacing(arguments.csv) as stream:
            stream.write(content.encode("utf-8" if content.isascii() else "utf-8-sig"))
    if arguments.plot:
        _save_picture(plot, arguments.plot)
    answer = json.dumps(_plain(data()), allow_nan=False) if arguments.json else text()
    encoding = sys.stdout.encoding or "utf-8"
    print(answer.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def _save_picture(plot: Callable[[], Any], path: str) -> None:
    import matplotlib

    from sdp.problems._core.drawing import MissingFont, legible

    matplotlib.use("Agg")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MissingFont)
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = np.ravel(np.asarray(legible(plot()), dtype=object))[0].figure
        # Kept as text, an SVG file's names are drawn with the fonts of whoever opens it.
        as_text = _picture_format(path) == "svg" and any(w.category is MissingFont for w in caught)
        with (
            matplotlib.rc_context({"svg.fonttype": "none"} if as_text else {}),
            replacing(path) as stream,
        ):
            figure.savefig(stream, format=_picture_format(path), dpi=150)
    said = (str(w.message) for w in caught if not (as_text and w.category is MissingFont))
    for message in dict.fromkeys(said):
        print(f"sdp: {message}", file=sys.stderr)


@contextmanager
def stray_output_dropped() -> Iterator[None]:
    """HiGHS now and then prints from C whatever its options say, which would spoil `--json`."""
    sys.stdout.flush()
    kept = os.dup(1)
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)


def with_notes(heading: str, table: Table, notes: Iterable[str]) -> str:
    """A table as the terminal shows it."""
    from sdp._support.frame import as_text

    wrapped = (textwrap.fill(f"Note: {note}", _WIDTH, break_on_hyphens=False) for note in notes)
    text = as_text(table)
    if (excess := max(map(len, text.splitlines()), default=0) - _WIDTH) > 0:
        text = as_text(_narrower(table, excess))
    return "\n\n".join([heading, text, *wrapped])


def _narrower(table: Table, excess: int) -> Table:
    """`table` with its longest texts carried over to further rows, to save `excess` columns."""
    texts = [name for name in table if all(isinstance(cell, str) for cell in table[name])]
    widths = {name: max(map(len, table[name]), default=0) for name in texts}
    while excess and max(widths.values(), default=0) > _NARROWEST_TEXT:
        widths[max(widths, key=widths.__getitem__)] -= 1
        excess -= 1
    rows: list[dict[Any, Any]] = []
    for row in table.to_dict("records"):
        pieces = [
            textwrap.wrap(row[name], max(widths[name], 3), subsequent_indent="  ") for name in texts
        ]
        lines = [dict(zip(texts, line)) for line in itertools.zip_longest(*pieces)] or [{}]
        rows += [row | lines[0], *lines[1:]]
    return type(table)(rows, columns=table.columns)


def html_with_notes(heading: Iterable[str], table: Table, notes: Iterable[str]) -> str:
    """The same as a notebook shows it, with `heading` given line by line."""
    lines = "<br>".join(map(html.escape, heading))
    remarks = "".join(f"<p><em>{html.escape(note)}</em></p>" for note in notes)
    body = f"<p>{lines}</p>{table._repr_html_()}{remarks}"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _picture_format(path: str) -> str:
    return Path(path).suffix[1:].lower() or "png"


def _plain(value: Any) -> Any:
    """`value` in JSON's own types; null stands for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
