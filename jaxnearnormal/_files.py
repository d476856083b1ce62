"""Where cached files live, and how to write a file all at once."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs


def cache_dir() -> Path:
    """``JAXNEARNORMAL_CACHE`` if set, otherwise the user's cache folder. Not created here."""
    return Path(
        os.environ.get("JAXNEARNORMAL_CACHE") or platformdirs.user_cache_dir("jaxnearnormal")
    )


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a temporary name that replaces ``path`` only if the block finishes."""
    temporary = path.with_name(f".{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        yield temporary
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
