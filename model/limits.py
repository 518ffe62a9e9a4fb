"""Sizes beyond which work is refused before it starts."""

import os
from functools import cache
from pathlib import Path

from .errors import InputError

MAX_STATES = 2_000
MAX_AGES = 200_000
MAX_ORDER = 30
MAX_FILE_BYTES = 2**31


@cache
def _installed_memory() -> float:
    try:
        total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf.
        return 16e9
    try:
        return min(total, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):  # No container, or one without a limit.
        return total


def memory_limit() -> float:
    """Bytes that one piece of work may take: MCWR_MEMORY_GB, or half of the machine's memory."""
    setting = os.environ.get("MCWR_MEMORY_GB")
    if setting is None:
        return _installed_memory() / 2
    try:
        return float(setting) * 1e9
    except ValueError:
        raise InputError(f"MCWR_MEMORY_GB must be a number such as 8, not {setting!r}.") from None


def require_memory(size: float, what: str, way_out: str) -> None:
    """Refuse `what` if its `size` in bytes is over the limit."""
    if size > 1e6 and size > (limit := memory_limit()):
        raise InputError(
            f"{what} would need about {size / 1e9:,.3g} GB of memory; the limit is "
            f"{limit / 1e9:,.3g} GB.\n{way_out} The variable MCWR_MEMORY_GB sets the limit."
        )
