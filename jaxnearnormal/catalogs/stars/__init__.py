"""From rows to stars: identity, epochs, and their place in the system."""
