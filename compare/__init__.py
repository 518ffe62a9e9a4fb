"""Verdicts, convergence and methods side by side."""

from .auditing import assert_agrees, audit
from .course import validate_life_course
from .precision import Convergence, convergence, lives_needed
from .side_by_side import Methods, methods
from .validation import validate
from .verdict import Validation

__all__ = [
    "Convergence",
    "Methods",
    "Validation",
    "assert_agrees",
    "audit",
    "convergence",
    "lives_needed",
    "methods",
    "validate",
    "validate_life_course",
]
