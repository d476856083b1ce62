"""Pure-JAX densities, calibrations and series. Nothing here imports NumPyro."""
