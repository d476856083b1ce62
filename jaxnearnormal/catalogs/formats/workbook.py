"""Excel workbooks: each worksheet is read as text is, titles and footnotes included."""

import datetime
import io
import zipfile
from dataclasses import replace
from typing import Any

from jaxnearnormal.catalogs.formats.decoding import check_size
from jaxnearnormal.catalogs.formats.delimited import read_rows
from jaxnearnormal.catalogs.table.sheet import Sheet


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def read_workbook(data: bytes, name: str) -> list[Sheet]:
    """A sheet for each worksheet that has rows of numbers. Formulas give their saved values."""
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(sum(part.file_size for part in archive.infolist()), f"{name}, once unpacked,")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets = []
    for page in book.worksheets:
        page.reset_dimensions()  # the size that a file declares is often wrong
        rows = [
            (number, [_text(cell) for cell in row])
            for number, row in enumerate(page.iter_rows(values_only=True), 1)
            if any(cell is not None for cell in row)
        ]
        if sheet := read_rows(rows, "Excel workbook"):
            sheets.append(replace(sheet, name=page.title))
    book.close()
    return sheets


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):  # Excel takes a sexagesimal angle for a duration
        minutes, seconds = divmod(abs(cell.total_seconds()), 60)
        sign = "-" if cell.total_seconds() < 0 else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if cell is None else " ".join(str(cell).split())
