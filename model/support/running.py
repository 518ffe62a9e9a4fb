"""The defaults of a run: its seed and its number of threads."""

import os
import secrets

from . import checks


def choose_seed(seed: int | None) -> int:
    """`seed`, checked; or a new one, short enough to copy from a result."""
    return checks.whole("seed", secrets.randbits(32) if seed is None else seed, 0, 2**64 - 1)


def choose_threads(threads: int | None) -> int:
    """`threads`, checked; or the number of processors that this process may use."""
    if threads is None:
        affinity = getattr(os, "sched_getaffinity", None)
        threads = len(affinity(0)) if affinity else os.cpu_count() or 1
    return checks.whole("threads", threads, 1, 4096)
