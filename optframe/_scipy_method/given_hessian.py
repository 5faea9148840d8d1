"""SciPy's ``hess``, which may not be a function, and which some callers pass unasked."""

from collections.abc import Callable

import attrs

from optframe._calls.user_hessian import Undefined
from optframe._values.gradient import SCHEMES


@attrs.define
class GivenHessian:
    """What SciPy passed as ``hess`` and ``hessp``, for one run.

    statsmodels passes a ``hess`` for every model, and for many it only raises. So until ``hess``
    has worked once, its exceptions mean that it is undefined, and the message names the first.
    """

    hess: object
    hessp: object
    size: int
    _worked: bool = False
    _error: str | None = None

    @property
    def exists(self) -> bool:
        """Whether either was given."""
        return self.hess is not None or self.hessp is not None

    def keywords(self) -> dict[str, object]:
        """The same for ``minimize``. Differences and updates are the method's own to make."""
        hess = self.hess
        if (isinstance(hess, str) and hess in SCHEMES) or hasattr(hess, "get_matrix"):
            hess = None
        elif callable(hess) and not hasattr(hess, "matvec"):
            hess = self._guarded(hess)
        return {"hess": hess, "hessp": self.hessp}

    def remark(self, calls: int) -> str:
        """The end of the result's message."""
        if self._error is None:
            return "" if calls else " The Hessian given was not used."
        if self._worked:
            return f" At first, hess raised {self._error}"
        return f" The Hessian given was not used, because hess raised {self._error}"

    def _guarded(self, hess: Callable[..., object]) -> Callable[..., object]:
        def call(*arguments: object) -> object:
            try:
                matrix = hess(*arguments)
            except Exception as error:
                if self._worked:
                    raise
                self._error = self._error or f"{error!r}."
                return Undefined(self.size)
            self._worked = True
            return matrix

        return call
