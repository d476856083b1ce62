"""From a sheet to roles: which column holds what."""
