"""What the directions that keep an n by n matrix share."""

import optframe as of

_ALWAYS_AFFORDABLE = 2**28  # Smaller runs are spared the reading of files.


def require_memory(owner: object, size: int, matrices: int) -> None:
    """Decline a problem whose matrices would take over half of the memory that we may use."""
    needed = 8 * matrices * size * size
    if needed <= _ALWAYS_AFFORDABLE:
        return
    available = of.usable_memory()
    if needed > available / 2:
        raise of.Unsuitable(
            f"{type(owner).__name__} keeps dense {size} x {size} matrices, which need "
            f"{needed / 1e9:,.1f} GB of memory, and this process may use {available / 1e9:,.1f} GB "
            "in all. Use method='lbfgs', whose memory is linear in n."
        )
