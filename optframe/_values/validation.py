"""Checks of plain arguments, with errors that name them."""

import numbers
import sys
from typing import Any

import numpy as np

from optframe._values.arrays import Array
from optframe._values.warning import warn_user


def real_array(name: str, values: Any) -> Array:
    """A fresh float64 copy of ``values``, in its own shape. A masked entry becomes NaN."""
    try:
        if getattr(values, "requires_grad", False):  # NumPy may not read such a tensor.
            values = values.detach().cpu()
        array = np.asarray(mask_as_nan(values))
        if array.dtype.kind not in "biufO" or values is None:
            raise TypeError(f"it holds {'None' if values is None else array.dtype.name}")
        return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, RecursionError) as error:
        raise TypeError(f"{name} must be a real number or an array of them: {error}") from None


def is_masked(values: Any) -> bool:
    """Whether ``values`` is ``np.ma.masked``, or an array with a masked entry."""
    # The first test keeps numpy.ma, which is slow to import, out of ordinary runs.
    masked_array = "numpy.ma" in sys.modules and isinstance(values, np.ma.MaskedArray)
    return masked_array and bool(values.mask.any())


def mask_as_nan(values: Any) -> Any:
    """``values`` with NaN for each masked entry. ``np.asarray`` would show what the mask hides."""
    if isinstance(values, list | tuple) and "numpy.ma" in sys.modules:
        kinds = set(map(type, values))
        if any(issubclass(kind, list | tuple | np.ma.MaskedArray) for kind in kinds):
            return [mask_as_nan(item) for item in values]
    elif is_masked(values):
        return np.where(np.ma.getmaskarray(values), np.nan, values.data)
    return values


def unboxed(value: object) -> Any:
    """The number in an array of no dimensions. Anything else is left as it is."""
    return value[()] if isinstance(value, np.ndarray) and not value.ndim else value


def labels_of(value: Any, *, columns: bool = False) -> list[str] | None:
    """The index of a Series or DataFrame, or a DataFrame's ``columns``. None for anything else."""
    if not hasattr(value, "iloc"):
        return None
    return list(map(str, getattr(value, "columns", value.index) if columns else value.index))


def warn_of_order(
    argument: str, labels: list[str] | None, owner: str, names: list[str] | None, cure: str
) -> None:
    """Entries are read by position, which their ``labels`` may contradict."""
    if labels and names and labels != names and set(labels) & set(names):
        warn_user(
            f"The labels of {argument} are not those of {owner} in the same order. They are "
            f"ignored, and the entries are read by position. To match them by name, {cure}."
        )


def require_count(name: str, value: object, least: int) -> None:
    """Raise unless ``value`` is a whole number (1e4 will do) of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, (int, float, numbers.Real)):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if not (float(value).is_integer() and float(value) >= least):
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")


def require_number(name: str, value: object, least: float) -> None:
    """Raise unless ``value`` is a real number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, (int, float, numbers.Real)):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not float(value) >= least:
        raise ValueError(f"{name} must be a number of at least {least:g}, not {value!r}")


def require_callable(name: str, value: object) -> None:
    """Raise unless ``value`` can be called."""
    if not callable(value):
        raise TypeError(f"{name} must be a function, not {type(value).__name__}")


def require_flag(name: str, value: object) -> None:
    """Raise unless ``value`` is True or False."""
    if not isinstance(value, bool):
        raise TypeError(f"{name} must be True or False, not {value!r}")
