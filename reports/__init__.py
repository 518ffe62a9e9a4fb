"""Figures and report pages."""

import importlib
from typing import TYPE_CHECKING

__all__ = ["Report", "figures", "report", "save_figure"]

if TYPE_CHECKING:
    from . import figures
    from .figures.canvas import save_figure
    from .page.report import Report, report
else:
    _HOMES = {"Report": ".page.report", "report": ".page.report", "save_figure": ".figures.canvas"}

    def __getattr__(name: str) -> object:
        """Load on first use: the command reads `analyses` without numba or matplotlib."""
        if name == "figures":
            return importlib.import_module(".figures", __name__)
        if name in _HOMES:
            return getattr(importlib.import_module(_HOMES[name], __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
