"""How much more memory this process can have, so that a solve is refused rather than killed."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path


def free_memory() -> float:
    """In bytes, under `ulimit -v`, a container's or a job's limit, and the machine's. Infinite off Linux."""
    try:
        mapped, resident = (int(pages) for pages in Path("/proc/self/statm").read_text().split()[:2])
    except OSError:
        return math.inf
    import resource

    page, cap = os.sysconf("SC_PAGE_SIZE"), resource.getrlimit(resource.RLIMIT_AS)[0]
    room = min(_group_limit(), page * os.sysconf("SC_PHYS_PAGES")) - page * resident
    return max(0, room if cap == resource.RLIM_INFINITY else min(room, cap - page * mapped))


@cache
def _group_limit() -> float:
    """The lowest limit of this process's control group (version 2) and of those around it."""
    limits = [math.inf]
    with suppress(OSError):
        own = Path(Path("/proc/self/cgroup").read_text().strip().rpartition("0::/")[2])
        for group in (own, *own.parents):
            with suppress(OSError, ValueError):
                limits.append(int(Path("/sys/fs/cgroup", group, "memory.max").read_text()))
    return min(limits)
