"""NumPy's handling of floating-point errors, carried to other threads and processes."""

import pickle
from typing import Any, Self

import attrs
import numpy as np

_MODES_WITH_A_HANDLER = ("call", "log")


@attrs.frozen(eq=False)
class ErrorState:
    """The settings of ``np.errstate``. Under a worker's own, F might not raise where it should."""

    settings: dict[str, Any]

    @classmethod
    def present(cls) -> Self:
        """The settings of the calling thread."""
        settings: dict[str, Any] = dict(np.geterr())
        if any(mode in _MODES_WITH_A_HANDLER for mode in settings.values()):
            settings["call"] = np.geterrcall()
        return cls(settings)

    def applied(self) -> np.errstate:
        """A context in which these settings hold."""
        return np.errstate(**self.settings)

    def __reduce__(self) -> tuple[type[Self], tuple[dict[str, Any]]]:
        """If the handler cannot be pickled, the errors that need it keep the worker's setting."""
        settings = self.settings
        try:
            pickle.dumps(settings.get("call"))
        except Exception:
            settings = {
                kind: mode
                for kind, mode in settings.items()
                if kind != "call" and mode not in _MODES_WITH_A_HANDLER
            }
        return type(self), (settings,)
