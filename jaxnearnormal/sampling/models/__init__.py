"""``sample``: a user's NumPyro model, checked and made into a density that the sampler takes."""
