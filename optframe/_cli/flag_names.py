"""Messages in the command's own terms."""

import re

from optframe._values.spelling import renamed

_FLAGS = {
    "max_iter": "--max-iter",
    "max_evals": "--max-evals",
    "max_time": "--max-time",
    "gtol": "--gtol",
    "max_step": "--max-step",
    "jac=True": "--jac true",
}
_NAMED_CHOICE = re.compile(r"""\b(method|jac|checks)=['"]([\w/:-]+)['"]""")


def with_flags(message: str) -> str:
    """``message``, with the flags that a user types in place of ``minimize``'s keywords."""
    return _NAMED_CHOICE.sub(r"--\1 \2", renamed(message, _FLAGS))
