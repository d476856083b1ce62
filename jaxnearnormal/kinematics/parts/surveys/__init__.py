"""Offsets, error scales and bad measurements, for one survey or for several together."""
