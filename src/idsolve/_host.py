"""How many cores and how much memory this process really has, in a container too."""

import contextlib
import math
import os
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from time import monotonic

_CGROUP_ROOT = Path("/sys/fs/cgroup")
_PROC = Path("/proc")
_NO_LIMIT = 1 << 62  # Version 1 writes "no limit" as a number just below 2**63.
_ASSUMED_FREE_SHARE = 0.5  # Of the physical memory, where the system does not say how much is free.
_ASSUMED_BYTES = 4e9  # Where it says nothing at all. A failed allocation is still reported as an error.
# Asking the system takes a fifth of a short search, so a batch of them shares an answer.
_FRESH_SECONDS = 0.02


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for folder in _control_groups("cpu"):
        version_1 = (folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        quota = _words(folder / "cpu.max") or [word for path in version_1 for word in _words(path)]
        if len(quota) == 2 and quota[0].isdigit():
            cores = min(cores, math.ceil(int(quota[0]) / int(quota[1])))
    return max(cores, 1)


def available_memory() -> float:
    """The bytes that can still be had without swapping or being killed."""
    return max(min(_free_on_machine(), _free_address_space(), *_free_in_containers()), 0.0)


def recently_available_memory() -> float:
    """`available_memory` as it was a moment ago at most."""
    return _memory_at(monotonic() // _FRESH_SECONDS)


@lru_cache(maxsize=1)
def _memory_at(_moment: float) -> float:
    return available_memory()


def _words(path: Path) -> list[str]:
    try:
        with open(path, "rb", buffering=0) as stream:  # Text mode is twice as slow.
            return os.fsdecode(stream.read()).split()
    except OSError:
        return []


def _number_after(words: list[str], name: str) -> int | None:
    return int(words[words.index(name) + 1]) if name in words else None


def _free_on_machine() -> float:
    kilobytes = _number_after(_words(_PROC / "meminfo"), "MemAvailable:")
    if kilobytes is not None:
        return kilobytes * 1024.0
    with contextlib.suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") * _ASSUMED_FREE_SHARE
    return _ASSUMED_BYTES


def _free_address_space() -> float:
    used = _number_after(_words(_PROC / "self/status"), "VmSize:")
    if used is None:
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit - used * 1024.0


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of all above it, in either version's layout."""
    for line in _words(_PROC / "self/cgroup"):
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (_CGROUP_ROOT / controllers / folder for folder in (own, *own.parents))


def _free_in_containers() -> Iterator[float]:
    """The page cache counts as free, active or not: the kernel gives it up before it runs out."""
    for folder in _control_groups("memory"):
        for limit_file, usage_file, prefix in (
            ("memory.max", "memory.current", ""),
            ("memory.high", "memory.current", ""),  # Beyond this one, the kernel slows the group to a crawl.
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
        ):
            limit = "".join(_words(folder / limit_file))
            if limit.isdigit() and int(limit) < _NO_LIMIT and (usage := _words(folder / usage_file)):
                # The totals `file` and `cache` include shared memory, which cannot be given up.
                lists = (f"{prefix}active_file", f"{prefix}inactive_file")
                statistics = _words(folder / "memory.stat")
                cache = sum(_number_after(statistics, name) or 0 for name in lists)
                yield int(limit) - max(int(usage[0]) - cache, 0)
