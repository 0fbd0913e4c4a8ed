"""How much more memory this process may take."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For each version of Linux's control groups: the folder, and the files of the limit and the use.
_VERSIONS = {
    "": ("", "memory.max", "memory.current"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
}


def available() -> float:
    """The least, in bytes, of the computer's free memory and what is left under each cap."""
    import psutil

    room = [psutil.virtual_memory().available, *_under_control_groups()]
    if sys.platform == "linux":  # other systems do not enforce these
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in (resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data):
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                room.append(cap - taken)
    return float(max(min(room), 0))


def _under_control_groups() -> Iterator[int]:
    """Containers and batch schedulers cap the process's own group, or one above it."""
    with suppress(OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controller, own = line.split(":", 2)
            if controller not in _VERSIONS:
                continue
            root, limit, use = _VERSIONS[controller]
            path = Path(own.lstrip("/"))
            for folder in (_GROUPS / root / each for each in (path, *path.parents)):
                with suppress(OSError, ValueError):  # no such group here, or a limit of "max"
                    left = int((folder / limit).read_text()) - int((folder / use).read_text())
                    yield left + _cached(folder, "total_" * bool(controller))


def _cached(folder: Path, prefix: str) -> int:
    """Cached files count as used, but give way."""
    with suppress(OSError):
        counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        return sum(int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
    return 0
