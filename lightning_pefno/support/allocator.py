"""How much memory there is, and keeping what is freed for reuse."""

import atexit
import ctypes
import gc
import math
import os
import sys
from contextlib import suppress
from functools import cache
from itertools import product
from pathlib import Path

_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4
_CGROUP_LIMITS = (
    ("/sys/fs/cgroup", "memory.max"),
    ("/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
)


def keep_freed_memory() -> None:
    """Stop glibc from unmapping each freed field, which a CPU would then fault in page by page."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_MAX, 0)
            mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)


@cache
def skip_last_collection() -> None:
    """Spare Python's search for garbage at exit. Not for training: a callback may rely on it."""
    atexit.register(gc.freeze)


def free_memory() -> float:
    """The bytes that may still be taken, within any limit of a container or a cluster's job."""
    limits = [math.inf]
    with suppress(OSError, ValueError, AttributeError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError, IndexError):
        status = Path("/proc/meminfo").read_text()
        limits.append(1024 * int(status.split("MemAvailable:")[1].split()[0]))
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2].lstrip("/"))
            for folder, (root, name) in product([group, *group.parents], _CGROUP_LIMITS):
                with suppress(OSError, ValueError):  # no such group, or one without a limit
                    limits.append(int(Path(root, folder, name).read_text()))
    return min(limits)
