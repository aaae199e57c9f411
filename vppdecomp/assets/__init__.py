"""Pyomo blocks that the models share, with their physics and price responses."""
