"""Figures and report pages."""

from . import figures
from .figures.canvas import save_figure
from .page.report import Report, report

__all__ = ["Report", "figures", "report", "save_figure"]
