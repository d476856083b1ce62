"""The ECSV files that hold only plain columns, read without astropy.

Importing astropy's reader takes longer than this takes to read most catalogues, and it holds every
cell as a Python string at once. Anything unusual, a fault included, is left to it.
"""

import csv
import re
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from jaxnearnormal.catalogs.table.sheet import Field, Sheet

_BLOCK = 4096  # rows held as Python strings at once
_SWITCHES = {"True": True, "False": False, "1": True, "0": False}


def read_ecsv(text: str) -> Sheet | None:
    """None unless astropy wrote the file, and each column is of numbers, switches or text."""
    import yaml

    head, body = re.split(r"\n(?!#)", text + "\n", maxsplit=1)
    lines = list(filter(None, map(str.strip, body.split("\n"))))
    if "__serialized_columns__" in head or any(line[0] == "#" for line in lines):
        return None
    with suppress(Exception):  # astropy's reader will say what is wrong
        header = yaml.safe_load(re.sub(r"(?m)^# ?", "", head).partition("\n")[2])
        rows = csv.reader(lines, delimiter=header.get("delimiter", " "), skipinitialspace=True)
        columns, names, blocks = header["datatype"], next(rows), []
        if header["schema"] != "astropy-2.0" or names != [column["name"] for column in columns]:
            return None
        while block := list(islice(rows, _BLOCK)):
            blocks.append(np.array(block, np.dtypes.StringDType()))
        fields = [_field(*pair) for pair in zip(columns, np.concatenate(blocks).T, strict=True)]
        if len(fields[0].values) == len(lines) - 1:  # or else a cell runs over several lines
            sheet = Sheet(fields, "ECSV", np.arange(1, len(lines)))
            return sheet.with_meta(dict(header.get("meta") or {}))
    return None


def _field(column: dict[str, Any], cells: np.ndarray) -> Field:
    kind, cells = column["datatype"], np.strings.strip(cells)
    cells[blank := cells == ""] = "0"
    if "subtype" in column or not re.fullmatch(r"string|bool|u?int\d+|float(32|64)", kind):
        raise TypeError(kind)
    if kind == "bool":
        cells = np.array([_SWITCHES[cell] for cell in cells.tolist()])
    elif kind != "string":
        cells = cells.astype(float if kind.startswith("float") else kind).astype(kind, copy=False)
    field = Field.of(column["name"].strip(), cells, str(column.get("unit") or ""))
    ucd = dict(column.get("meta") or {}).get("ucd")
    return replace(field, mask=blank).described(ucd, column.get("description"))
