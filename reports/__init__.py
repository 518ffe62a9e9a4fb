"""Figures and report pages."""

from . import figures
from .canvas import save_figure

__all__ = ["figures", "save_figure"]
