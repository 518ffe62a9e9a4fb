"""Exact and simulated statistics of healthy longevity."""

import importlib
import sys
from types import ModuleType

from .inputs import examples
from .inputs.study import Study
from .model import distributions, rewards
from .model.ages import ByAge
from .model.builders import from_columns, from_durations, from_rates
from .model.chain import Model
from .model.errors import InputError, ModelWarning
from .model.life_table import from_life_table, from_prevalence
from .model.logits import Logits, from_logits

__version__ = "0.1.0"

__all__ = [
    "ByAge",
    "InputError",
    "Logits",
    "Model",
    "ModelWarning",
    "Study",
    "distributions",
    "examples",
    "from_columns",
    "from_durations",
    "from_life_table",
    "from_logits",
    "from_prevalence",
    "from_rates",
    "rewards",
]

# So that `from mcwr.rewards import occupancy` works as well as `from mcwr import rewards`.
for _module in (distributions, examples, rewards):
    sys.modules[f"{__name__}.{_module.__name__.rpartition('.')[2]}"] = _module


def __getattr__(name: str) -> ModuleType:
    """Load an engine on first use, so that `import mcwr` needs neither numba nor matplotlib."""
    if name in ("analytic", "compare", "microsim", "reports"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
