"""Works around a fault of JAX 0.10 that 64-bit mode brings out.

JAX remembers the copy that it made of a NumPy array, but not the mode that it was made in. While a
compiled function holds that copy, the other mode is given it too: the user's own calls then raise,
and ours lose half of their digits.
"""

import functools
import gc
import importlib
import weakref
from types import ModuleType
from typing import Any

import numpy as np


def wide_types(jax: ModuleType, enabled: bool = True) -> Any:
    """A context for 64-bit mode, of this thread alone, which older versions keep elsewhere."""
    if hasattr(jax, "enable_x64"):
        return jax.enable_x64(enabled)
    return importlib.import_module("jax.experimental").enable_x64(enabled)


def forget_copies(jax: ModuleType) -> None:
    """Clear JAX's caches if they hold such a copy. Only then, since all must be compiled again."""
    if jax.config.jax_enable_x64 or (kind := _type_of_copies(jax)) is None:
        return
    # JAX remembers a copy by a weak reference. Its other arrays of this type have none.
    if any(type(held) is kind and weakref.getweakrefcount(held) for held in gc.get_referrers(kind)):
        jax.clear_caches()


@functools.cache
def _type_of_copies(jax: ModuleType) -> type | None:
    """Their class, or None if this version of JAX does not mix them up."""
    data, traces = np.ones(1), []
    for enabled in (True, False):
        with wide_types(jax, enabled):
            traces.append(jax.make_jaxpr(lambda x: x * data)(1.0))
    copies = [copy for copy in traces[1].consts if copy.dtype == np.float64 and copy is not data]
    return type(copies[0]) if copies else None
