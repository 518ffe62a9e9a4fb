"""Figures and report pages."""

from . import figures
from .building import Report, report
from .canvas import save_figure

__all__ = ["Report", "figures", "report", "save_figure"]
