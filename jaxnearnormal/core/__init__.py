"""Pure-JAX densities, calibrations and series. Nothing here imports NumPyro.

The public names are in the modules at this level and in ``kernels``. They are built on
``densities``, that on ``calibration``, and all on ``special``.
"""
