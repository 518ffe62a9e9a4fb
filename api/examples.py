"""Bundled examples. Each study's description says which inputs are fitted or illustrative."""

from .inputs.bundled.examples import NAMES, italy, panel, study

__all__ = ["NAMES", "italy", "panel", "study"]
