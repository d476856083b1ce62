"""Every option of a fit, declared once. Nothing here imports JAX, so ``--help`` answers at once."""
