"""What this process may use of the machine."""

import contextlib
from pathlib import Path, PurePosixPath

import psutil

# For each worker, and for the launcher. The peaks are measured in docs/clusters.md.
PROCESS_BYTES = 500 * 10**6


def usable_cores() -> int:
    from dask.system import CPU_COUNT  # heeds affinity and a container's quota

    return CPU_COUNT


def usable_memory(root: Path = Path("/")) -> int:
    """Return the bytes of the machine, or of the tightest control group around this process.

    Dask reads only the outermost group, and so misses the limit of a batch job or a login session.
    """
    limits = [psutil.virtual_memory().total]
    for file in _limit_files(root):
        with contextlib.suppress(OSError, ValueError):  # absent, or "max"
            limits.append(int(file.read_text()))
    return min(limits)


def _limit_files(root: Path) -> list[Path]:
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    files = []
    for _, controllers, path in (line.split(":", 2) for line in lines):
        group = PurePosixPath(path.lstrip("/"))
        for each in (group, *group.parents):
            if not controllers:  # version 2
                files += [root / "sys/fs/cgroup" / each / f"memory.{n}" for n in ("max", "high")]
            elif "memory" in controllers.split(","):
                files.append(root / "sys/fs/cgroup/memory" / each / "memory.limit_in_bytes")
    return files


def workers_that_fit() -> int:
    """Return how many local workers the memory holds, beside the launcher."""
    return max(usable_memory() // PROCESS_BYTES - 1, 1)
