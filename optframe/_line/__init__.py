"""F along a line or a curve, and the core's own search along it."""
