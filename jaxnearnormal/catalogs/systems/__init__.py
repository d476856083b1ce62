"""Known galaxies and clusters, and geometry on the sky."""
