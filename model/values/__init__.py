"""Distributions of random values. Importing their modules makes them known to study files."""

from . import finite as finite
from . import parametric as parametric
