"""All that a fit has found, and what it needs to be made again on a resample."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..model.panel import Panel
from ..model.support.errors import warn
from ..model.support.types import Bools, Floats
from .formulas.covariates import Covariate
from .formulas.design import Design
from .likelihood.blocks import Likelihood
from .likelihood.maximum import Maximum, maximum
from .likelihood.variance import Sampling
from .method import Method, Moves
from .start import Tallied, Tally


@dataclass(frozen=True, kw_only=True)
class Findings:
    """A fit without its data."""

    method: Method
    moves: Moves
    design: Design
    covariates: tuple[Covariate, ...]
    coefficients: Floats  # In the order of `Design.cells`.
    root: Floats  # [coefficient, parameter]. With its transpose it gives the covariance.
    is_unknown: Bools  # The coefficients that have no estimate.
    log_likelihood: float
    aic: float
    errors: str  # How the standard errors were found.
    counts: tuple[int, int, int]  # People, intervals between interviews, and deaths.
    span: tuple[float, float]  # The youngest and oldest age.
    tally: Tally
    failures: tuple[str, ...]
    notes: tuple[str, ...]
    # The table of `fit.observed`, once it has been asked for or if the fit was read from a file.
    proportions: list[pd.DataFrame] = field(default_factory=list)


@dataclass(frozen=True)
class Data:
    """A panel as it was fitted."""

    panel: Panel
    likelihood: Likelihood
    found: Maximum
    sampling: Sampling
    tallied: Tallied

    def resamples(self, count: int, rng: np.random.Generator) -> Iterator[tuple[Floats, Tally]]:
        """The coefficients and the tally of each of `count` bootstrap resamples."""
        spells, unsettled = self.likelihood.blocks.spells, 0
        for _ in range(count):
            factors = self.sampling.resampled(rng)
            likelihood = self.likelihood.reweighted(factors[spells.rows.person[spells.first]])
            found = maximum(likelihood, self.found.point, self.found.curvature, exact=False)
            unsettled += not found.has_settled or bool(found.curvature.is_flat.any())
            yield likelihood.parameters.coefficients @ found.point, self.tallied.under(factors)
        if unsettled:
            warn(
                f"In {unsettled:,} of {count:,} resamples some coefficient has no finite estimate. "
                "They are kept, at the best values found. A simpler formula would be safer."
            )
