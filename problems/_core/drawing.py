"""What the problems' plots share: clock axes, whole names on bars, and fonts for any script."""

from __future__ import annotations

import functools
import itertools
import textwrap
import unicodedata
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from matplotlib import font_manager
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, MultipleLocator

from sdp._support.figures import literal
from sdp.problems._core.clock import SECONDS_IN, Clock

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Drawn = TypeVar("Drawn")

# Extra-small letters to an inch, with a margin; and the share of a figure that its bars span.
_LETTERS_PER_INCH = 16
_BARS_SHARE = 0.8
_MOST_LINES = 3


class MissingFont(UserWarning):
    """No installed font can draw some letters of a name."""


def mark_times(axis: Any, clock: Clock, span: float) -> None:
    """Put round times of day on an axis that counts from the opening, and is `span` long."""
    assert clock.opening is not None
    tick = clock.spacing(span / 10)
    axis.set_major_locator(MultipleLocator(tick, -clock.opening / SECONDS_IN[clock.unit] % tick))
    axis.set_major_formatter(FuncFormatter(lambda time, _: clock.label(time)))


def name_bars(
    ax: Axes, bars: Iterable[tuple[str, float, float, float]], xlabel: str, tags: Iterable[str] = ()
) -> None:
    """Write each name on its bar, given as (name, row, left, length), once the axis has its limits.

    A name that does not fit gets a number, and is spelled out below `xlabel`. Each of `tags`, such
    as a case's number, stands before its bar's name, and stays on the bar if it fits there.
    """
    figure: Any = ax.figure
    across = _LETTERS_PER_INCH * _BARS_SHARE * figure.get_figwidth()
    notes: dict[str, int] = {}
    for (name, row, left, length), tag in zip(bars, itertools.chain(tags, itertools.repeat(""))):
        own, name = name, " ".join(f"{tag} {name}".split())
        wide = any(unicodedata.east_asian_width(letter) == "W" for letter in name)
        space = max(int(across * length / np.ptp(ax.get_xlim()) / (1 + wide)), 1)
        lines = textwrap.wrap(name, space, break_long_words=wide)
        if len(lines) > _MOST_LINES or (max(map(len, lines)) > space and len(name) > 2):
            kept = [tag] if own and 0 < len(tag) <= space else []
            lines = [*kept, f"[{notes.setdefault(own if kept else name, len(notes) + 1)}]"]
        label = "\n".join(map(literal, lines))
        ax.text(left + length / 2, row, label, ha="center", va="center", size="x-small")
    ax.set_xlabel(xlabel)
    if notes:
        key = "   ".join(
            f"[{number}] {name}".replace(" ", "\xa0") for name, number in notes.items()
        )
        lines = textwrap.wrap(key, int(across), break_on_hyphens=False)
        below: dict[str, Any] = {"xycoords": ax.xaxis.label, "textcoords": "offset points"}
        text = "\n".join(map(literal, lines))
        ax.annotate(text, (0.5, 0), (0, -6), ha="center", va="top", size="x-small", **below)
        if len(figure.axes) == 1:
            figure.set_figheight(figure.get_figheight() + 0.13 * len(lines))


def legible(drawn: Drawn) -> Drawn:
    """`drawn`, which is axes or an array of them, with a font for every letter in its figure."""
    figure = np.ravel(np.asarray(drawn, dtype=object))[0].figure
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    missing: set[str] = set()
    for text in texts:
        own = font_manager.findfont(text.get_fontproperties())
        lacking = {letter for letter in text.get_text() if not _has(own, letter)}
        families = list(text.get_fontfamily())
        for family, path in _installed() if lacking else ():
            if covered := {letter for letter in lacking if _has(path, letter)}:
                families.append(family)
                lacking -= covered
                if "Last Resort" in family:
                    missing |= covered
                if not lacking:
                    break
        text.set_fontfamily(list(dict.fromkeys(families)))
        missing |= lacking
    if missing:
        warnings.warn(
            f"No installed font has the letters {''.join(sorted(missing)[:12])}, which are drawn "
            "as boxes. Install one such as Noto Sans CJK, or use --plot with an .svg file.",
            MissingFont,
            stacklevel=3,
        )
    return drawn


@functools.cache
def _installed() -> list[tuple[str, str]]:
    """The family and file of each upright font. Matplotlib's font of boxes comes last."""
    manager = font_manager.fontManager
    # Matplotlib lists the fonts once, and so misses any that were installed since.
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        try:
            manager.addfont(path)
        except (OSError, RuntimeError, ValueError):
            continue
    fonts = {font.name: font.fname for font in manager.ttflist if font.style == "normal"}
    # The fonts for mathematics give letters other meanings.
    usable = [name for name in fonts if not name.startswith(("cm", "STIX"))]
    usable.sort(key=lambda name: ("Last Resort" in name, "Sans" not in name, "Mono" in name, name))
    return [(name, fonts[name]) for name in usable]


@functools.cache
def _has(path: str, letter: str) -> bool:
    try:
        return letter == "\n" or bool(font_manager.get_font(path).get_char_index(ord(letter)))
    except (OSError, RuntimeError):
        return False
