"""How either engine hands a kernel to numba. numba is imported only when that happens."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

_F = TypeVar("_F", bound=Callable[..., Any])


@cache
def _stamp(folder: Path) -> str:
    """numba's cache notices neither edits to other files nor bounds checks, so these name it."""
    digest = hashlib.sha256(os.environ.get("NUMBA_BOUNDSCHECK", "").encode())
    for source in sorted(folder.glob("*.py")):
        text = source.read_bytes()
        if b"model.jit import" in text or b"@Tiered" in text:
            digest.update(text)
    return digest.hexdigest()[:10]


def kernel(function: _F) -> _F:
    """Compile `function` on first call, without the GIL, and cache it where that is possible."""
    import numba

    code = function.__code__
    copy = FunctionType(code, function.__globals__, function.__name__)
    copy.__qualname__ = f"{function.__name__}_{_stamp(Path(code.co_filename).parent)}"
    try:
        return cast(_F, numba.njit(copy, nogil=True, error_model="numpy", cache=True))
    except RuntimeError:  # Nowhere is writable.
        return cast(_F, numba.njit(copy, nogil=True, error_model="numpy"))


def inline(function: _F) -> _F:
    """A small function that is compiled into each kernel that calls it."""
    import numba

    return cast(_F, numba.njit(function, inline="always", error_model="numpy"))
