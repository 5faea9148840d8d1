"""Refuses dense matrices that cannot fit in memory, before any work is spent on them."""

from optframe._values.memory import usable_memory

# Smaller matrices are spared the reading of limits.
_ALWAYS_AFFORDABLE = 2**25
# A dense fit holds about so many Jacobians at once, and as many n by n matrices.
_COPIES = 4


def require_memory(entries: int, what: str, cure: str) -> None:
    """Raise unless ``what`` can have so many floats."""
    if entries > _ALWAYS_AFFORDABLE and 8 * entries > (usable := usable_memory()):
        raise MemoryError(
            f"{what} needs about {8 * entries / 1e9:,.1f} GB of memory, and this process may use "
            f"{usable / 1e9:,.1f} GB in all. {cure}"
        )


def require_dense_fit(count: int, size: int) -> None:
    """Raise unless a fit of ``count`` residuals and ``size`` variables can have its matrices."""
    if (entries := _COPIES * size * (count + size)) > _ALWAYS_AFFORDABLE:
        residuals = "1 residual" if count == 1 else f"{count:,} residuals"
        require_memory(
            entries,
            f"A fit of {residuals} and {size:,} variables with a dense Jacobian",
            "Give jac_sparsity, or a jac that returns a sparse matrix or a LinearOperator. Or give "
            "the sum of squares to minimize, with method='lbfgs'.",
        )
