"""The parts that make a mixture model a Jeans model: light, masses, shape and velocities."""
