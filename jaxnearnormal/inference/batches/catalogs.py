"""A whole fit of each of many catalogues."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxnearnormal.catalogs import Catalog
from jaxnearnormal.inference.batches.jobs import attempt, one_line, outcomes
from jaxnearnormal.inference.result import Result
from jaxnearnormal.sampling import FitOptions, progress_bar
from jaxnearnormal.sampling.together import together

if TYPE_CHECKING:
    from astropy.table import Table


@dataclass(frozen=True, eq=False, repr=False)
class ManyResults:
    """Fits of many catalogues. Index it by label, or loop over it, for each one's ``Result``."""

    results: dict[Any, Result]
    """By label: the catalogue's key, or its place in the list."""
    failures: dict[Any, str]
    """Why each of the other catalogues could not be fitted."""

    @cached_property
    def table(self) -> "Table":
        """A row for each fit: its estimates, as in ``BatchResult.table``, and its diagnostics."""
        from astropy.table import MaskedColumn, Table

        rows = [{"set": label} | _row(result.summary) for label, result in self.results.items()]
        names = dict.fromkeys(name for row in rows for name in row)
        columns = {name: [row.get(name) for row in rows] for name in names}
        return Table(
            {
                name: MaskedColumn([np.nan if x is None else x for x in values], mask=missing)
                for name, values in columns.items()
                if not all(missing := [x is None for x in values])
            }
        )

    @property
    def warnings(self) -> list[str]:
        """Every failure, and every fit's warnings."""
        failed = [f"Set {label!r} was not fitted: {why}" for label, why in self.failures.items()]
        own = ((label, result.summary["warnings"]) for label, result in self.results.items())
        return failed + [f"Set {label!r}: {text}" for label, texts in own for text in texts]

    def __getitem__(self, label: Any) -> Result:
        if label in self.failures:
            raise ValueError(f"set {label!r} was not fitted: {self.failures[label]}")
        return self.results[label]

    def __iter__(self) -> Any:
        return iter(self.results.values())

    def __len__(self) -> int:
        return len(self.results)

    def __repr__(self) -> str:
        return f"<ManyResults: {len(self)} fitted, {len(self.failures)} failed>"


def _row(summary: dict[str, Any]) -> dict[str, Any]:
    """With the estimates in ``parameters``, and in any other group that a part has added."""
    row = {"stars": summary["n_stars"], "members": summary["n_members"]}
    groups = (group for group in summary.values() if isinstance(group, dict))
    for name, estimate in (pair for group in groups for pair in group.items()):
        if isinstance(estimate, dict) and isinstance(estimate.get("median"), float):
            numbers = {key: x for key, x in estimate.items() if isinstance(x, float | int)}
            row |= {name: numbers.pop("median")} | {f"{name}_{k}": x for k, x in numbers.items()}
    row |= {name: summary["diagnostics"][name] for name in ("max_rhat", "min_ess", "divergences")}
    return row | {"found": not summary["not_found"], "warnings": len(summary["warnings"])}


def are_catalogs(sets: Any) -> bool:
    values = sets.values() if isinstance(sets, Mapping) else sets
    return isinstance(sets, Mapping | Sequence) and any(isinstance(x, Catalog) for x in values)


def fit_catalogs(
    catalogs: Any, fitter: Callable[..., Result], executor: Executor | None, **options: Any
) -> ManyResults:
    if not isinstance(catalogs, Mapping):
        catalogs = dict(enumerate(catalogs))
    settings = FitOptions(**FitOptions.among(options))
    jobs = {
        label: partial(
            fitter, catalog, **options | {"seed": (settings.seed + n) % 2**31, "progress": False}
        )
        for n, (label, catalog) in enumerate(catalogs.items())
    }
    if settings.vectorised and executor is None:
        lanes = together([partial(attempt, job) for job in jobs.values()], settings)
        finished: Iterator[tuple[Any, Any]] = zip(jobs, lanes, strict=True)
    else:
        finished = outcomes(jobs, executor)
    found = {}
    with progress_bar("Sets", len(jobs), shown=settings.progress) as bar:
        for label, outcome in finished:
            found[label] = outcome
            bar.update()
    results = {label: found[label] for label in jobs if isinstance(found[label], Result)}
    failures = {label: one_line(found[label]) for label in jobs if label not in results}
    if failures:
        label, why = next(iter(failures.items()))
        message = (
            f"{len(failures)} of {len(jobs)} sets could not be fitted; in set {label!r}, {why}"
        )
        if results:
            warnings.warn(message, stacklevel=3)
        elif isinstance(found[label], ValueError):
            raise ValueError(message) from found[label]
        else:  # such as an option that the fitter does not have
            raise found[label]
    return ManyResults(results, failures)
