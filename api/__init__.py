"""Exact and simulated statistics of healthy longevity."""

import importlib
import sys
from types import ModuleType

from .inputs import examples
from .inputs.export import write_model
from .inputs.imach import read_imach
from .inputs.life_tables import read_life_table
from .inputs.lives import read_lives
from .inputs.source import read_study
from .inputs.study import Study
from .inputs.survey import Survey, read_survey
from .inputs.transitions import read_transitions
from .inputs.values import read_prevalence, read_values
from .model import distributions, rewards
from .model.ages import ByAge
from .model.builders import from_columns, from_durations, from_rates
from .model.chain import Model
from .model.errors import InputError, ModelWarning
from .model.life_table import from_life_table, from_prevalence
from .model.logits import Logits, from_logits

__version__ = "0.2.0"

__all__ = [
    "ByAge",
    "InputError",
    "Logits",
    "Model",
    "ModelWarning",
    "Study",
    "Survey",
    "distributions",
    "examples",
    "from_columns",
    "from_durations",
    "from_life_table",
    "from_logits",
    "from_prevalence",
    "from_rates",
    "read_imach",
    "read_life_table",
    "read_lives",
    "read_prevalence",
    "read_study",
    "read_survey",
    "read_transitions",
    "read_values",
    "rewards",
    "write_model",
]

# So that `from mcwr.rewards import occupancy` works as well as `from mcwr import rewards`.
for _module in (distributions, examples, rewards):
    sys.modules[f"{__name__}.{_module.__name__.rpartition('.')[2]}"] = _module


def __getattr__(name: str) -> ModuleType:
    """Load an engine on first use, so that `import mcwr` needs neither numba nor matplotlib."""
    if name in ("analytic", "compare", "microsim", "reports"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
