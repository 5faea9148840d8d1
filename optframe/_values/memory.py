"""How much memory this process may use."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_ASSUMED_MEMORY = 16 * 2**30
_MEMBERSHIPS = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")


def usable_memory() -> int:
    """The memory that this process may use in all, for a plugin that declines what cannot fit.

    Returns:
        The bytes of the machine, or less if a container, a batch job or ``ulimit`` says so.

    >>> usable_memory() > 8 * 1000 * 1000
    True
    """
    return min([_physical_memory(), *_cgroup_limits(), *_ulimits()])


def _ulimits() -> Iterator[int]:
    """Those of ``ulimit -v`` and ``ulimit -d``."""
    if sys.platform != "win32":
        import resource

        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit


def _physical_memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return _ASSUMED_MEMORY


def _cgroup_limits() -> Iterator[int]:
    """The limits that a container or a SLURM job sets on Linux, in cgroups of version 1 or 2."""
    try:
        memberships = os.fsdecode(_MEMBERSHIPS.read_bytes()).splitlines()
    except OSError:
        return
    for membership in memberships:
        controllers, _, group = membership.partition(":")[2].partition(":")
        if not controllers:
            mount, file = _CGROUPS, "memory.max"
        elif "memory" in controllers.split(","):
            mount, file = _CGROUPS / controllers, "memory.limit_in_bytes"
        else:
            continue
        # SLURM limits an ancestor of the group, and a container may see its own as the root.
        own = PurePosixPath(group.lstrip("/"))
        for folder in (own, *own.parents):
            with contextlib.suppress(OSError, ValueError):  # Absent, or "max".
                yield int((mount / folder / file).read_text())
