"""The ``inspect`` command. It must stay free of JAX, so that it answers at once."""

import sys

import typer

from jaxnearnormal.cli.catalog_options import CatalogReader, with_catalog_options


@with_catalog_options
def inspect(read: CatalogReader) -> None:
    """Show how a catalogue is understood: its columns, its stars and any skipped rows."""
    encoding = sys.stdout.encoding or "utf-8"
    # Names come from the user's file, and the terminal may not have their letters.
    typer.echo(read().describe().encode(encoding, "backslashreplace").decode(encoding))
