"""A DataFrame whose exports keep a user's text as text."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")
_MARKDOWN_SPECIAL = re.compile(r"([\\`*_\[\]|$~])")
_LATEX_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
}


class Table(pd.DataFrame):
    """A pandas DataFrame that exports to CSV, Markdown and LaTeX with no further package.

    Every table that the library returns is one. Its exports leave out the index, unless that has a
    name.

    Examples
    --------
    >>> import sdp
    >>> sdp.Table({"cost": [2.5, 4.0]}).query("cost > 3").to_csv().split()
    ['cost', '4.0']
    """

    @property
    def _constructor(self) -> Callable[..., Table]:
        return Table

    def to_csv(self, path_or_buf: Any = None, **options: Any) -> str | None:
        """Write the table as CSV.

        Text that a spreadsheet would run as a formula gets a leading apostrophe.

        Parameters
        ----------
        path_or_buf : str, path-like or file, optional
            Where to write. By default the text is returned.
        **options
            Any options of `pandas.DataFrame.to_csv`.

        Returns
        -------
        str or None
            The text, unless it was written to a file.

        Examples
        --------
        >>> import sdp
        >>> table = sdp.Table({"rule": ["=a_1"], "cost": [2.5]})
        >>> table.to_csv().split()
        ['rule,cost', "'=a_1,2.5"]
        """
        options.setdefault("index", has_named_index(self))
        inert = pd.DataFrame(self).rename(columns=_inert, index=_inert)
        inert = inert.rename_axis(index=[_inert(name) for name in inert.index.names])
        for position, dtype in enumerate(inert.dtypes):
            if not pd.api.types.is_numeric_dtype(dtype):
                cells = [_inert(cell) for cell in inert.iloc[:, position]]
                inert.isetitem(position, pd.Series(cells, index=inert.index, dtype=object))
        return inert.to_csv(path_or_buf, **options)

    def to_markdown(self, buf: Any = None, **options: Any) -> str | None:
        """Write the table as Markdown.

        Parameters
        ----------
        buf : str, path-like or file, optional
            Where to write. By default the text is returned.
        **options
            Any option hands the work to pandas, which needs the package `tabulate`.

        Returns
        -------
        str or None
            The text, unless it was written to a file.

        Examples
        --------
        >>> import sdp
        >>> print(sdp.Table({"rule": ["wait"], "cost": [2.5]}).to_markdown(), end="")
        | rule | cost |
        | --- | ---: |
        | wait | 2.5 |
        """
        if options:
            return super().to_markdown(buf, **options)
        header, rows, numeric = _cells(self, _markdown)
        rule = ["---:" if right else "---" for right in numeric]
        return _deliver(["| " + " | ".join(row) + " |" for row in [header, rule, *rows]], buf)

    def to_latex(self, buf: Any = None, **options: Any) -> str | None:
        r"""Write the table as LaTeX, for the package booktabs.

        Parameters
        ----------
        buf : str, path-like or file, optional
            Where to write. By default the text is returned.
        **options
            Any option hands the work to pandas, which needs the package `jinja2`.

        Returns
        -------
        str or None
            The text, unless it was written to a file.

        Examples
        --------
        >>> import sdp
        >>> table = sdp.Table({"rule": ["=a_1"], "cost": [2.5]})
        >>> print(table.to_latex().splitlines()[4])
        =a\_1 & 2.5 \\
        """
        if options:
            return super().to_latex(buf, **{"escape": True, **options})
        header, rows, numeric = _cells(self, _latex)
        first, *body = (" & ".join(row) + r" \\" for row in [header, *rows])
        alignment = "".join("r" if right else "l" for right in numeric)
        opening = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", first, r"\midrule"]
        return _deliver([*opening, *body, r"\bottomrule", r"\end{tabular}"], buf)

    def _repr_html_(self) -> str | None:
        # Without this class MathJax would set the text between two dollar signs as mathematics.
        page = super()._repr_html_()
        return page and f'<div class="tex2jax_ignore mathjax_ignore">{page}</div>'


def has_named_index(table: Table) -> bool:
    return any(name is not None for name in table.index.names)


def _cells(
    table: Table, escape: Callable[[str], str]
) -> tuple[list[str], list[list[str]], list[bool]]:
    frame = table.reset_index() if has_named_index(table) else table
    header = [escape(str(name)) for name in frame.columns]
    rows = [[escape(_cell_text(cell)) for cell in row] for row in frame.itertuples(index=False)]
    return header, rows, [dtype.kind in "iuf" for dtype in frame.dtypes]


def free_name(name: str, taken: Iterable[str]) -> str:
    """`name`, with underscores added if the model has a variable of that name."""
    names = set(taken)
    while name in names:
        name += "_"
    return name


def stacked(parts: list[dict[str, Any]]) -> Table:
    """The rows of several mappings of columns, one under the other."""
    kinds = {
        tuple((name, getattr(cells, "dtype", None)) for name, cells in part.items())
        for part in parts
    }
    if len(kinds) == 1 and all(type(cells) is np.ndarray for cells in parts[0].values()):
        # A DataFrame for each of a thousand stages would take longer than the solve.
        parts = [{name: np.concatenate([part[name] for part in parts]) for name in parts[0]}]
    return Table(pd.concat([pd.DataFrame(part) for part in parts], ignore_index=True))


def as_text(table: Table) -> str:
    """Every row of `table`, aligned for a terminal."""
    header, rows, numeric = _cells(table, lambda text: " ".join(text.splitlines()))
    widths = [max(map(_width, column)) for column in zip(header, *rows)]
    return "\n".join(
        "  ".join(
            (str.rjust if right else str.ljust)(cell, width + len(cell) - _width(cell))
            for cell, width, right in zip(row, widths, numeric)
        ).rstrip()
        for row in [header, *rows]
    )


def _width(text: str) -> int:
    """On a terminal, where a Chinese character takes two columns and an accent none."""
    wide = sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)
    return len(text) + wide - sum(unicodedata.combining(letter) > 0 for letter in text)


def _inert(cell: Any) -> Any:
    return "'" + cell if isinstance(cell, str) and _FORMULA_START.match(cell) else cell


def _cell_text(cell: Any) -> str:
    if cell is None or cell is pd.NA or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, float):
        return f"{cell:.0f}" if 1e6 <= abs(cell) < 1e15 else f"{cell:.6g}"
    return str(cell)


def _markdown(text: str) -> str:
    text = _MARKDOWN_SPECIAL.sub(r"\\\1", " ".join(text.splitlines()))
    return text.replace("&", "&amp;").replace("<", "&lt;")


def _latex(text: str) -> str:
    return "".join(_LATEX_ESCAPES.get(character, character) for character in text)


def _deliver(lines: list[str], destination: Any) -> str | None:
    text = "\n".join(lines) + "\n"
    if destination is None:
        return text
    if hasattr(destination, "write"):
        destination.write(text)
    else:
        with open(destination, "w", encoding="utf-8") as stream:
            stream.write(text)
    return None
