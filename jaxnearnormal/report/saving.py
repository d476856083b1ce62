"""Write a result's folder, and write it again from its ``posterior.nc``."""

from html import escape
from os import PathLike
from pathlib import Path

from jaxnearnormal.inference import Result, load
from jaxnearnormal.inference.storage import POSTERIOR_FILE, write_posterior
from jaxnearnormal.report.folder import REPORT_FILE, check_destination, publish, staging
from jaxnearnormal.report.tables import write_tables


def save(result: Result, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
    """Write the draws, tables, summary and report of a fit; return the folder."""
    folder = Path(folder)
    check_destination(folder, overwrite=overwrite)
    with staging(folder) as stage:
        write_posterior(result, stage / POSTERIOR_FILE)
        _derive(result, stage)
        publish(stage, folder)
    return folder


def redraw(folder: str | PathLike[str]) -> Path:
    """Write every other file again from ``posterior.nc``; return the report's path."""
    folder = Path(folder)
    result = load(folder)
    with staging(folder) as stage:
        _derive(result, stage)
        publish(stage, folder)
    return folder / REPORT_FILE


def _derive(result: Result, stage: Path) -> None:
    write_tables(result, stage)
    (stage / REPORT_FILE).write_text(f"<pre>{escape(str(result))}</pre>", "utf-8")
