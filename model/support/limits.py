"""Sizes beyond which work is refused before it starts."""

import math
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

from .errors import InputError

MAX_STATES = 2_000
MAX_AGES = 200_000
MAX_ORDER = 30
MAX_FILE_BYTES = 2**31


class TooLargeError(InputError):
    """Work that would not fit in memory."""


@cache
def _container_memory(root: Path = Path("/")) -> float:
    """The lowest limit of this process's control group and those above it, in cgroup v1 or v2."""
    groups = {"": "/", "memory": "/"}
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text(encoding="utf-8").splitlines():
            _, controllers, path = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), path)
    lowest = math.inf
    for controller, file in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = PurePosixPath(groups[controller].lstrip("/"))
        for group in (own, *own.parents):
            with suppress(OSError, ValueError):  # No such group, or one without a limit.
                limit = (root / "sys/fs/cgroup" / controller / group / file).read_bytes()
                lowest = min(lowest, float(limit))
    return lowest


def _limits() -> list[tuple[float, str]]:
    """Each bound on one piece of work, in bytes, with its cause."""
    setting = os.environ.get("MCWR_MEMORY_GB")
    if setting is not None:
        with suppress(ValueError):
            if float(setting) >= 0:
                return [(float(setting) * 1e9, "as set")]
        raise InputError(f"MCWR_MEMORY_GB must be a number such as 8, not {setting!r}.")
    import psutil  # type: ignore[import-untyped]

    found = [
        (psutil.virtual_memory().total / 2, "half of the machine's memory"),
        (_container_memory() / 2, "half of the container's memory"),
    ]
    if sys.platform != "win32":
        import resource

        for kind, taken, flag in (
            (resource.RLIMIT_AS, "vms", "v"),
            (resource.RLIMIT_DATA, "data", "d"),
        ):
            if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                left = most - getattr(psutil.Process().memory_info(), taken, 0)
                found.append((max(left, 0), f"what is left under ulimit -{flag}"))
    return found


def memory_limit() -> float:
    """Bytes that one piece of work may take.

    That is MCWR_MEMORY_GB if it is set. Otherwise it is half of the machine's or the container's
    memory, and no more than `ulimit` leaves to the process.
    """
    return min(_limits())[0]


def require_memory(size: float, what: str, way_out: str) -> None:
    """Refuse `what` if its `size` in bytes is over the limit."""
    if size <= 1e6:
        return
    limit, cause = min(_limits())
    if size > limit:
        raise TooLargeError(
            f"{what} would need about {size / 1e9:,.3g} GB of memory; the limit is "
            f"{limit / 1e9:,.3g} GB ({cause}).\n{way_out} The variable MCWR_MEMORY_GB sets the "
            "limit."
        )
