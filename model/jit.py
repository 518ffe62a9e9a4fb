"""How either engine hands a kernel to numba. numba is imported only when that happens."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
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


class _ForgivingCache:
    """numba's cache of one kernel. If it is damaged or its disk is full, only time is lost."""

    def __init__(self, inner: Any) -> None:
        self._inner = inner

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self._inner.load_overload(*arguments)
        except Exception:  # A damaged pickle fails in many ways.
            with suppress(OSError):
                self._inner.flush()  # A sound index, to which the new code can be added.
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):  # Saving reads the index too, which may be beyond repair.
            self._inner.save_overload(*arguments)


def kernel(function: _F) -> _F:
    """Compile `function` on first call, without the GIL, and cache it where that is possible."""
    import numba

    code = function.__code__
    copy = FunctionType(code, function.__globals__, function.__name__)
    copy.__qualname__ = f"{function.__name__}_{_stamp(Path(code.co_filename).parent)}"
    try:
        compiled = numba.njit(copy, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:  # Nowhere is writable.
        compiled = numba.njit(copy, nogil=True, error_model="numpy")
    if hasattr(compiled, "_cache"):  # Under NUMBA_DISABLE_JIT it is a plain function.
        compiled._cache = _ForgivingCache(compiled._cache)
    return cast(_F, compiled)


def inline(function: _F) -> _F:
    """A small function that is compiled into each kernel that calls it."""
    import numba

    return cast(_F, numba.njit(function, inline="always", error_model="numpy"))
