"""Verdicts, convergence and methods side by side."""

from .auditing import assert_agrees, audit
from .course import validate_life_course
from .precision import Convergence, convergence, lives_needed
from .validation import validate
from .verdict import Validation

__all__ = [
    "Convergence",
    "Validation",
    "assert_agrees",
    "audit",
    "convergence",
    "lives_needed",
    "validate",
    "validate_life_course",
]
