"""What every result of reading a log shares: the account of skipped rows, and its display."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from sdp._support.frame import Table
from sdp.problems._core.output import html_with_notes, with_notes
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
        return with_notes(self._title, self._shown(), self.notes)

    def _repr_html_(self) -> str:
        return html_with_notes(self._title.splitlines(), self._shown(), self.notes)
