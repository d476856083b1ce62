"""Write astropy's ECSV format in blocks of rows.

Astropy's own writer holds every cell as a string at once, and takes longer to import than this
takes to run. The header is YAML, which includes JSON.
"""

import csv
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

_ROWS_AT_ONCE = 20_000


def write_ecsv(
    path: Path,
    columns: Mapping[str, np.ndarray],
    unit: Callable[[str], str | None],
    meta: Mapping[str, Any],
    descriptions: Mapping[str, str],
) -> None:
    header = ["%ECSV 1.0", "---", "datatype:"]
    for name, values in columns.items():
        entry = {
            "name": name,
            "unit": unit(name),
            "datatype": "string" if values.dtype.kind == "U" else "float64",
            "description": descriptions.get(name),
        }
        header.append(f"- {json.dumps({key: text for key, text in entry.items() if text})}")
    header += [f"meta: {json.dumps(meta)}", "schema: astropy-2.0"]
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(
            [*(f"# {line}\n" for line in header), " ".join(map(_quoted, columns)), "\n"]
        )
        writer = csv.writer(file, delimiter=" ", quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        for first in range(0, len(next(iter(columns.values()))), _ROWS_AT_ONCE):
            block = [x[first : first + _ROWS_AT_ONCE].tolist() for x in columns.values()]
            writer.writerows(zip(*block, strict=True))


def _quoted(name: str) -> str:
    return name if name.isidentifier() else '"' + name.replace('"', '""') + '"'
