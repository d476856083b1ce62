"""The names in a result's folder, and how they are replaced together or not at all."""

import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

from jaxnearnormal.inference.migrations import FILES_OF_FORMAT_2
from jaxnearnormal.inference.storage import POSTERIOR_FILE, files_of

SUMMARY_FILE, PROFILES_FILE, MEMBERS_FILE = "summary.json", "profiles.ecsv", "members.ecsv"
REPORT_FILE = "report.html"
FIGURE_FILES = {
    name: f"figures/{name}.pdf" for name in ("profiles", "velocities", "membership", "traces")
}
GRAVSPHERE_FILES = {
    name: f"gravsphere/fit_{name}.txt" for name in ("vel", "vsps", "vsp1full", "vsp2full")
}
DERIVED_FILES = (
    SUMMARY_FILE,
    PROFILES_FILE,
    MEMBERS_FILE,
    REPORT_FILE,
    *FIGURE_FILES.values(),
    *GRAVSPHERE_FILES.values(),
)
"""With ``posterior.nc`` and the files that it lists, the only ones ever written or removed."""


def files_in(folder: Path) -> list[str]:
    """The names that belong to the result in a folder, if it holds one."""
    if not (folder / POSTERIOR_FILE).is_file():
        return list(DERIVED_FILES)
    listed = files_of(folder / POSTERIOR_FILE)
    return [*DERIVED_FILES, *filter(is_allowed, FILES_OF_FORMAT_2 if listed is None else listed)]


def is_allowed(name: str) -> bool:
    """Whether a part may give a file this name: it stays in the folder, and is not one of ours."""
    plain = re.fullmatch(r"(figures/)?\w[\w.+ -]{0,100}", name) is not None
    return plain and name.lower() not in (POSTERIOR_FILE, *DERIVED_FILES, "figures", "gravsphere")


def check_destination(folder: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Raise ``ValueError`` now if a result could not be saved in ``folder``. Creates nothing."""
    check_names(Path(folder), DERIVED_FILES, overwrite=overwrite)


def check_names(folder: Path, names: Sequence[str], *, overwrite: bool) -> None:
    paths = [folder / name for name in (POSTERIOR_FILE, *names)]
    for place in dict.fromkeys(path.parent for path in paths):
        nearest = next(path for path in (place, *place.parents) if os.path.lexists(path))
        try:
            if not nearest.is_dir():
                raise ValueError(f"{nearest} is not a folder; choose another --out")
            # Permissions do not tell the truth about read-only and network disks; trying does.
            with tempfile.TemporaryFile(dir=nearest), suppress(FileNotFoundError):
                place.stat()  # a name that is too long fails here
        except OSError as error:
            raise ValueError(
                f"cannot write in {place} ({error.strerror}); choose another --out"
            ) from None
    taken = [path for path in paths if os.path.lexists(path)]
    if blocked := [path for path in taken if path.is_dir()]:
        raise ValueError(f"{blocked[0]} is a folder, where a file must go; choose another --out")
    if taken and not overwrite:
        raise ValueError(
            f"{folder} already holds {taken[0].relative_to(folder)}; choose another --out, or "
            "replace the result there with --overwrite (overwrite=True in Python)"
        )


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """A hidden place on the same disk, in which to write files before :func:`publish`."""
    existed = folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(prefix=".saving-", dir=folder) as name:
            for parent in {(Path(name) / file).parent for file in DERIVED_FILES}:
                parent.mkdir(exist_ok=True)
            yield Path(name)
    finally:
        if not existed:
            _prune([folder])


def publish(stage: Path, folder: Path, stale: Sequence[str]) -> None:
    """Swap the staged files for the ``stale`` ones, or on any failure put those back.

    ``posterior.nc`` is replaced last and in one step, so even a killed process leaves a whole
    one, from which every other file can be written again.
    """
    staged = (path.relative_to(stage).as_posix() for path in stage.rglob("*") if path.is_file())
    new = sorted(set(staged) - {POSTERIOR_FILE})
    old = [folder / n for n in dict.fromkeys((*stale, *new)) if os.path.lexists(folder / n)]
    moves = [(path, stage / f"old-{number}") for number, path in enumerate(old)]
    moves += [(stage / name, folder / name) for name in new]
    posterior, begun = stage / POSTERIOR_FILE, []
    replacing = posterior.exists()
    try:
        for source, target in moves:
            target.parent.mkdir(exist_ok=True)
            begun.append((source, target))
            os.replace(source, target)
        if replacing:
            os.replace(posterior, folder / POSTERIOR_FILE)
    except BaseException:
        if posterior.exists() or not replacing:
            for source, target in reversed(begun):
                if not os.path.lexists(source):
                    os.replace(target, source)
        raise
    finally:
        touched = {path.parent for move in begun for path in move}
        _prune([path for path in touched if path.parent == folder and path != stage])


def _prune(folders: Sequence[Path]) -> None:
    for folder in folders:
        with suppress(OSError):  # not empty
            folder.rmdir()
