"""Warnings that point at the user's own line."""

import inspect
import warnings


def warn_user(message: str) -> None:
    """Give a ``RuntimeWarning`` from the line that called into optframe."""
    frame, depth, level = inspect.currentframe(), 1, 1
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("optframe."):
            level = depth + 1
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)
