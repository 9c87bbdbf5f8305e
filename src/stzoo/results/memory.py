"""How much memory is free, so that a job too large for it is refused before it starts."""

from pathlib import Path

import psutil

# A container's own limit, which psutil does not see: under cgroups 2, then 1.
_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def free_bytes() -> int:
    free = int(psutil.virtual_memory().available + psutil.swap_memory().free)
    for path in map(Path, _LIMITS):
        try:
            return min(free, int(path.read_text()) - psutil.Process().memory_info().rss)
        except (OSError, ValueError):
            continue
    return free


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB"
