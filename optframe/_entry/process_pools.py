"""Finds out, before any work is sent, whether a process pool's workers can receive it."""

import contextlib
import pickle
from collections.abc import Mapping
from concurrent import futures

from optframe._registry.loading import describe

START_UP_ADVICE = (
    "If no worker can start: under spawn and forkserver, each one imports the main script. That "
    "must be a file, and must start its work under if __name__ == '__main__'."
)


def require_portable(executor: object, values: Mapping[str, object]) -> None:
    """Name the first of ``values`` that could not reach a worker. Other executors pass.

    Left to the pool, such a value breaks it, or on Python 3.13.0 can hang it.
    """
    if not isinstance(executor, futures.ProcessPoolExecutor):
        return
    if type(executor).submit is not futures.ProcessPoolExecutor.submit:
        return  # A subclass may send its work another way, as with cloudpickle.
    from multiprocessing.reduction import ForkingPickler

    pickles = {}
    for name, value in values.items():
        try:
            pickles[name] = bytes(ForkingPickler.dumps(value))
        except Exception as error:
            raise TypeError(
                f"A process pool must pickle {name}, and cannot ({describe(error)}). Define "
                "functions at the top level of a module, or use threads or Dask."
            ) from error
    # A pool that is broken for another reason fails again on the real work, which handles that.
    with contextlib.suppress(futures.BrokenExecutor):
        if failure := executor.submit(_failure_to_load, pickles).result():
            raise TypeError(
                f"The pool's workers cannot load {failure}. They do not see what is defined in a "
                "notebook, at the prompt, or under if __name__ == '__main__'. Move it to the top "
                "level of a file and import it, or use threads or Dask."
            )


def _failure_to_load(pickles: Mapping[str, bytes]) -> str | None:
    for name, data in pickles.items():
        try:
            pickle.loads(data)
        except Exception as error:
            return f"{name} ({describe(error)})"
    return None
