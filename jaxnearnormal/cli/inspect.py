"""The ``inspect`` command. It must stay free of JAX, so that it answers at once."""

from typing import Any

from jaxnearnormal.cli.catalog_options import CatalogReader, Files
from jaxnearnormal.cli.flags import with_flags
from jaxnearnormal.cli.runtime import say


@with_flags(CatalogReader)
def inspect(files: Files = None, **given: Any) -> None:
    """Show how a catalogue is understood: its columns, its stars and any skipped rows."""
    say(CatalogReader.taking(given, files)().describe())
