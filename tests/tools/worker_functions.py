"""Objectives for other processes, which import this module by name."""

import os
import signal
import time
import uuid
from pathlib import Path

import numpy as np

TRAP = 0.123456789
"""A start whose first variable is this meets the trouble."""


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def logged(x, folder):
    """Leaves a file for each call, named after its process."""
    Path(folder, f"{os.getpid()}-{uuid.uuid4().hex}").touch()
    return np.sum((x - np.arange(x.size)) ** 2) + np.sum(x**4) / 10


class Awkward(Exception):
    """It pickles, but does not unpickle."""

    def __init__(self, code, text):
        super().__init__(f"{code} {text}")


def raises(x):
    if x[0] == TRAP:
        raise Awkward(7, "no licence")
    return himmelblau(x)


def overflows(x):
    return himmelblau(x) + 1 / np.exp(np.float64(1000 if x[0] == TRAP else 100))


def refuse(kind, flag):
    raise ArithmeticError(kind)


def interrupts(x):
    if x[0] == TRAP:
        raise KeyboardInterrupt
    return himmelblau(x)


def kill_this_process():
    os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
    time.sleep(60)


def kills(x):
    if x[0] == TRAP:
        kill_this_process()
    return himmelblau(x)


def kill_once(marker, state):
    """A callback: the first run to take a third step loses its worker."""
    if state.nit == 3:
        try:
            Path(marker).touch(exist_ok=False)
        except FileExistsError:
            return
        kill_this_process()


def prepare():
    os.environ["PREPARED"] = "yes"


def kills_and_needs_preparing(x):
    assert os.environ["PREPARED"] == "yes"
    return kills(x)
