"""Bundled examples. Each study's description says which inputs are fitted or illustrative."""

from .inputs.bundled.examples import NAMES, italy, study

__all__ = ["NAMES", "italy", "study"]
