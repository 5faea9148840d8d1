"""The examination: whether a point is a minimum. ``rule.py`` has the whole rule."""
