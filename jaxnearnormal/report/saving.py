"""Write a result's folder, and write it again from its ``posterior.nc``."""

import json
from dataclasses import replace
from os import PathLike
from pathlib import Path

from jaxnearnormal.catalogs.errors import brief
from jaxnearnormal.inference import Result, load
from jaxnearnormal.inference.result import FORMAT
from jaxnearnormal.inference.storage import POSTERIOR_FILE, write_posterior
from jaxnearnormal.report import virial
from jaxnearnormal.report.curves import Curves
from jaxnearnormal.report.folder import REPORT_FILE, check_destination, publish, staging
from jaxnearnormal.report.gravsphere import why_no_export, write_gravsphere
from jaxnearnormal.report.tables import write_tables


def save(result: Result, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
    """Write the draws, tables, summary, report, figures and exports of a fit; return the folder.

    An earlier result there is replaced only with ``overwrite``, and only once the new one is
    complete. Other files in the folder are left alone. If drawing fails, the rest is saved before
    the error is raised.
    """
    folder, failure = Path(folder), None
    check_destination(folder, overwrite=overwrite)
    with staging(folder) as stage:
        result = replace(result, summary=result.summary | {"format": FORMAT})
        result, curves = _write_data(result, stage)
        write_posterior(result, stage / POSTERIOR_FILE)
        try:
            _write_report(result, curves, stage)
        except Exception as error:
            failure = error
        check_destination(folder, overwrite=overwrite)  # another run may have finished meanwhile
        publish(stage, folder)
    if failure is not None:
        raise ValueError(
            f"the fit is saved in {folder}, but drawing its report failed "
            f"({type(failure).__name__}: {brief(failure)}); 'jaxnearnormal report' tries again"
        ) from failure
    return folder


def redraw(folder: str | PathLike[str]) -> Path:
    """Write every other file again from the folder's ``posterior.nc``; return the report's path."""
    folder = Path(folder)
    if folder.name == POSTERIOR_FILE and folder.is_file():
        folder = folder.parent
    result = load(folder / POSTERIOR_FILE)
    check_destination(folder, overwrite=True)
    with staging(folder) as stage:
        _write_report(*_write_data(result, stage), stage)
        publish(stage, folder)
    return folder / REPORT_FILE


def _write_data(result: Result, stage: Path) -> tuple[Result, Curves]:
    """Write the tables and exports, and return the result with its summary completed."""
    curves, absent = Curves.of(result), why_no_export(result)
    shape = None if virial.why_no_virial_shape(result) else virial.integrate(result, curves)
    if shape and not absent:
        write_gravsphere(result, curves, shape, stage)
    added = {
        "virial_shape_parameters": shape and virial.summarise(shape),
        "gravsphere": {"exported": not absent, "reason": absent},
    }
    # What is stored wins, so that summary.json always equals the summary in posterior.nc.
    text = json.dumps(result.summary | {k: v for k, v in added.items() if k not in result.summary})
    result = replace(result, summary=json.loads(text, parse_constant=lambda _: None))
    write_tables(result, stage)
    return result, curves


def _write_report(result: Result, curves: Curves, stage: Path) -> None:
    from jaxnearnormal.report.page import write_report

    write_report(result, curves, stage)
