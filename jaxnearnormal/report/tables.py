"""The summary and the two tables of a result."""

import json
from pathlib import Path

from jaxnearnormal.inference import Result
from jaxnearnormal.report.folder import MEMBERS_FILE, PROFILES_FILE, SUMMARY_FILE


def write_tables(result: Result, folder: Path) -> None:
    from astropy.table import Table

    (folder / SUMMARY_FILE).write_text(json.dumps(result.summary, indent=2) + "\n", "utf-8")
    result.profiles.write(folder / PROFILES_FILE, format="ascii.ecsv")
    Table({"id": result.catalog.id, "membership": result.membership}).write(
        folder / MEMBERS_FILE, format="ascii.ecsv"
    )
