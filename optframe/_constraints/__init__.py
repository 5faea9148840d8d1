"""Constraints: their calls, their linear model at a point, and the surface of the active ones."""
