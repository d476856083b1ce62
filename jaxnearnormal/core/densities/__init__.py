"""How the densities of the public modules are evaluated."""
