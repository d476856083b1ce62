"""Pure JAX: density profiles, the Jeans equations, and J and D factors."""
