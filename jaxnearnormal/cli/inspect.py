"""The ``inspect`` command. It must stay free of JAX, so that it answers at once."""

import typer

from jaxnearnormal.cli.catalog_options import CatalogReader, with_catalog_options


@with_catalog_options
def inspect(read: CatalogReader) -> None:
    """Show how a catalogue is understood: its columns, its stars and any skipped rows."""
    typer.echo(read().describe())
