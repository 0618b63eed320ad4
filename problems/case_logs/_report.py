"""What every result of reading a log shares: the account of skipped rows, and its display."""

from __future__ import annotations

import html
import textwrap
from abc import ABC, abstractmethod
from typing import Any

from sdp._table import Table, as_text
from sdp.problems.case_logs._rows import Rows


class Report(ABC):
    _title: str

    def __init__(self, rows: Rows) -> None:
        self.notes = rows.report()
        self.skipped = rows.skipped()

    @abstractmethod
    def _shown(self) -> Table:
        """The table, rounded for reading."""

    def _account(self) -> dict[str, Any]:
        return {
            "skipped": len(self.skipped),
            "skipped_rows": self.skipped.to_dict("records"),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        notes = [textwrap.fill(f"Note: {note}", 100, break_on_hyphens=False) for note in self.notes]
        return "\n\n".join([self._title, as_text(self._shown()), *notes])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p><em>{html.escape(note)}</em></p>" for note in self.notes)
        body = f"<p>{self._title}</p>{self._shown()._repr_html_()}{notes}"
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
