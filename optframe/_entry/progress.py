"""A tqdm progress bar, for terminals and notebooks."""

import contextlib
import math
import warnings
from collections.abc import Iterator

import numpy as np

from optframe._end.limits import DEFAULT_MAX_ITER
from optframe._solver.run import Callback
from optframe._values.extras import optional_import
from optframe._values.layout import flat
from optframe._values.state import State


@contextlib.contextmanager
def progress_bar(label: str, max_iter: float) -> Iterator[Callback]:
    """Open a bar, and give the callback that moves it."""
    with optional_import("tqdm", "progress", "progress=True"), warnings.catch_warnings():
        # A notebook without ipywidgets gets the text bar, which needs no apology.
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm
    # With miniters=1 tqdm's monitor thread has no work, and it would outlive the run.
    unmonitored = type("tqdm", (tqdm,), {"monitor_interval": 0})
    total = None if max_iter in (math.inf, DEFAULT_MAX_ITER) else int(max_iter)
    with unmonitored(desc=label, total=total, unit=" steps", miniters=1) as bar:

        def show(state: State) -> None:
            largest = np.abs(flat(state.projected_jac)).max()
            violation = f", violation={state.violation:.1e}" if state.violation else ""
            bar.set_postfix_str(
                f"F={state.fun:.6g}{violation}, |g|={largest:.1e}, nfev={state.nfev}", refresh=False
            )
            bar.update()

        try:
            yield show
        finally:
            if bar.n != total:
                bar.total = None  # A notebook would paint a run that converged early as failed.
