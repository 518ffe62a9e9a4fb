"""Estimates of transitions from panel surveys."""

from ..model.estimate import Estimate
from .agreement.proportions import observed
from .estimators import logits, rates
from .result import Fit

__all__ = ["Estimate", "Fit", "logits", "observed", "rates"]
