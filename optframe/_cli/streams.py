"""Standard output, when it is a narrow code page, a closed pipe, or wanted for JSON alone."""

import contextlib
import io
import os
import sys
from collections.abc import Iterator
from typing import TextIO


def escape_unencodable_text() -> None:
    """Print a character that the console lacks as an escape, and not end in a codec error."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def discard_output() -> None:
    """Once the reader has gone, let Python's last flush of standard output succeed."""
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


@contextlib.contextmanager
def reserved_stdout() -> Iterator[TextIO]:
    """Standard output, for the caller alone. What anything else prints goes to standard error."""
    stdout: TextIO = sys.stdout
    is_real = stdout is sys.__stdout__
    with contextlib.redirect_stdout(sys.stderr):
        if not is_real:  # Other programs and compiled code cannot reach it.
            yield stdout
            return
        stdout.flush()
        with open(os.dup(stdout.fileno()), "w", encoding="utf-8") as reserved:
            # Never undone, because C and Fortran write out their buffers when the process ends.
            os.dup2(sys.stderr.fileno(), stdout.fileno())
            yield reserved
