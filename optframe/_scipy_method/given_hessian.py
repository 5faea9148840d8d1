"""SciPy's ``hess`` and ``hessp``, which may be unusable, and which some callers pass unasked."""

import math
from collections.abc import Callable

import attrs
import numpy as np

from optframe._calls.user_hessian import Undefined, checked_matrix, checked_product
from optframe._entry.hessian_setup import hessian_function
from optframe._values.gradient import SCHEMES
from optframe._values.layout import Layout
from optframe._values.warning import warn_user


@attrs.define
class GivenHessian:
    """What SciPy passed as ``hess`` and ``hessp``, for one run.

    SciPy's BFGS ignores both, so no fault in them ends the run: it goes on without them, and warns.
    statsmodels passes a ``hess`` for every model, and for many it only raises. So until ``hess``
    has worked once, its exceptions are named in the message alone.
    """

    hess: object
    hessp: object
    layout: Layout
    catch: tuple[type[Exception], ...]
    _worked: bool = False
    _fault: str | None = None
    _warned: bool = False

    @property
    def exists(self) -> bool:
        """Whether either was given."""
        return self.hess is not None or self.hessp is not None

    def keywords(self) -> dict[str, object]:
        """The same for ``minimize``."""
        return {"hess": self._usable("hess", self.hess), "hessp": self._usable("hessp", self.hessp)}

    def remark(self, calls: int) -> str:
        """The end of the result's message."""
        if self._fault is None:
            return "" if calls else " The Hessian given was not used."
        if self._worked:
            return f" At {'times' if self._warned else 'first'}, {self._fault}"
        return f" The Hessian given was not used, because {self._fault}"

    def _usable(self, name: str, given: object) -> object:
        # Differences and updates are the method's own to make.
        is_scheme = isinstance(given, str) and given in SCHEMES
        if given is None or is_scheme or hasattr(given, "get_matrix"):
            return None
        try:
            hessian_function(name, given, lambda x: x, (), self.layout)
        except (TypeError, ValueError) as error:
            self._do_without(str(error))
            return None
        return self._guarded(name, given) if callable(given) else given

    def _guarded(self, name: str, function: Callable[..., object]) -> Callable[..., object]:
        size = self.layout.size

        def call(*arguments: object) -> object:
            undefined = Undefined(size) if name == "hess" else np.full(size, math.nan)
            try:
                answer = function(*arguments)
            except Exception as error:
                if name == "hess" and not self._worked:
                    self._fault = self._fault or f"hess raised {error!r}."
                elif not isinstance(error, self.catch):
                    self._do_without(f"{name} raised {error!r}.")
                return undefined
            try:
                if name == "hess":
                    answer = checked_matrix(answer, self.layout)
                else:
                    answer = checked_product(name, answer, self.layout)
            except (TypeError, ValueError) as error:
                self._do_without(f"{name} gave an unusable answer. {error}")
                return undefined
            self._worked = True
            return answer

        return call

    def _do_without(self, fault: str) -> None:
        if not self._warned:
            self._fault, self._warned = fault, True
            warn_user(f"The run goes on without the Hessian given, because {fault}")
