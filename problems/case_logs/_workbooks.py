"""The sheets of a workbook: by python-calamine, or by openpyxl where that is all there is."""

from __future__ import annotations

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

from sdp._support.errors import ModelError

_ZIP_MARK, _OLE_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
MARKS = (_ZIP_MARK, _OLE_MARK)

# By title: whether the sheet is visible, and a function that gives its rows from the first on.
Sheets = dict[str, tuple[bool, Callable[[], Iterator[Sequence[Any]]]]]
Result = TypeVar("Result")


def read(content: bytes, name: str, most_bytes: int, use: Callable[[Sheets], Result]) -> Result:
    """`use` of the sheets, by the first reader that is installed and can read them."""
    faults: list[BaseException] = []
    for reader in (_by_calamine, _by_openpyxl):
        try:
            _check_size(content, name, most_bytes)
            with warnings.catch_warnings():
                # These are about styles and extensions, which do not bear on the values.
                warnings.filterwarnings("ignore", module="openpyxl")
                return use(reader(io.BytesIO(content)))
        except (ModelError, MemoryError, KeyboardInterrupt, SystemExit):
            raise
        # A damaged workbook fails in any layer, and a panic in Rust is no `Exception`.
        except BaseException as fault:
            faults.append(fault)
    if isinstance(faults[0], ImportError):
        raise ModelError(
            f"Reading {name} needs python-calamine. Run: pip install python-calamine. "
            "Or save it as CSV."
        )
    kind = "xlsx or ods workbook" if content.startswith(_ZIP_MARK) else "old .xls workbook"
    raise ModelError(
        f"{name} is not a readable {kind} ({faults[0]}). Save it again as xlsx or CSV, without a "
        "password."
    ) from faults[0]


def _check_size(content: bytes, name: str, most_bytes: int) -> None:
    parts = zipfile.ZipFile(io.BytesIO(content)).infolist() if content.startswith(_ZIP_MARK) else []
    if sum(part.file_size for part in parts) > most_bytes:
        raise ModelError(
            f"{name} unpacks to more than the limit of {most_bytes / 1e6:,.0f} MB. "
            "Save the one sheet as CSV."
        )


def _by_calamine(stream: io.BytesIO) -> Sheets:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(stream)

    def rows(title: str) -> Iterator[Sequence[Any]]:
        return book.get_sheet_by_name(title).iter_rows()

    return {
        sheet.name: (sheet.visible == SheetVisibleEnum.Visible, partial(rows, sheet.name))
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    }


def _by_openpyxl(stream: io.BytesIO) -> Sheets:
    import openpyxl

    def rows(sheet: Any) -> Iterator[Sequence[Any]]:
        # Some programs record too small an extent, which would cut the sheet short.
        sheet.reset_dimensions()
        return sheet.iter_rows(values_only=True)

    book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
    return {
        sheet.title: (sheet.sheet_state == "visible", partial(rows, sheet))
        for sheet in book.worksheets
    }
