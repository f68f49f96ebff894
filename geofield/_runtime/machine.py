"""The memory and cores that the operating system grants this process."""

import ctypes
import functools
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


@functools.cache
def granted_memory() -> float:
    """Return the least of the bytes installed and of every limit set, or infinity if unknown."""
    limits: list[float] = [_windows_memory()] if sys.platform == "win32" else []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for group in _control_groups("memory"):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    return min((limit for limit in limits if limit > 0), default=math.inf)


def granted_cores() -> int:
    """Return how many cores the process may run on and its CPU quota can keep busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *_cpu_quotas()])


@functools.cache
def _cpu_quotas() -> list[int]:
    quotas = []
    for group in _control_groups("cpu"):
        match _numbers(group / "cpu.max") or (
            _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        ):
            case [quota, period] if quota > 0:
                quotas.append(math.ceil(quota / period))
    return quotas


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's cgroups, of either version, and of all their ancestors.

    A limit on any of them binds. A container may see its own group as the root, and then the
    deeper folders do not exist.
    """
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                root = _CGROUPS / controller if controllers else _CGROUPS
                path = PurePosixPath(name.lstrip("/"))
                yield from (root / group for group in (path, *path.parents))


def _numbers(path: Path) -> list[int]:
    """Return the numbers in a file, or none if it is missing or says "max"."""
    try:
        return [int(word) for word in path.read_text().split()]
    except (OSError, ValueError):
        return []


def _windows_memory() -> int:
    # MEMORYSTATUSEX is 64 bytes. It starts with its own size, and its second 8 are the total.
    status = (ctypes.c_uint64 * 8)(64)
    vars(ctypes)["windll"].kernel32.GlobalMemoryStatusEx(status)
    return int(status[1])
