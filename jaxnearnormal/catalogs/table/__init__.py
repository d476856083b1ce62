"""A sheet of cells, with their units and markup."""
