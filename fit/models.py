"""The model that a fit gives for chosen covariates and ages, with its uncertainty."""

import math
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ..model.arguments import age_steps
from ..model.build.curves import AtOnce, two_pieces_each
from ..model.build.rates import from_rates
from ..model.chain import AGE_TOLERANCE, Model, last_age_rule
from ..model.continuous import ContinuousModel, Pieces
from ..model.estimate import Estimate
from ..model.panel import FAILED_FIT
from ..model.support import checks
from ..model.support.errors import InputError, warn
from ..model.support.limits import MAX_AGES
from ..model.support.types import Floats, LastAge
from .findings import Data, Findings
from .formulas.covariates import Values, Where, repeated, values_for
from .start import Shares

_END_OF_LIFE = 120
_ACCURACY = 1e-6
# A rate that would empty its state this many times in a unit of age is as good as infinite.
_INSTANT = 1e6
_MUCH = 0.1


@dataclass(frozen=True)
class Curves:
    """The fitted transitions by age, for people with the same covariates."""

    findings: Findings
    values: Values
    _last: dict[bytes, Floats] = field(default_factory=dict)

    def at(self, ages: Floats, coefficients: Floats) -> Floats:
        """The probabilities of a step, or the rates, `[age, from, to]`."""
        design, moves = self.findings.design, self.findings.moves
        if (key := ages.tobytes()) not in self._last:  # Each draw asks for the same ages.
            self._last.clear()
            self._last[key] = design.matrix(repeated(self.values, len(ages)), ages)
        predictors = moves.matrices(self._last[key] @ design.arranged(coefficients), -np.inf)
        if self.findings.method.step is None:
            highest = math.log(_INSTANT / self.findings.tally.width)
            return np.asarray(np.exp(predictors.clip(None, highest)))
        predictors[:, np.eye(*moves.shape, dtype=np.bool_)] = 0
        odds = np.exp(predictors - predictors.max(axis=2, keepdims=True))
        return np.asarray(odds / odds.sum(axis=2, keepdims=True))


@dataclass(frozen=True, eq=False, repr=False)
class FittedEstimate(Estimate):
    """Its shifts are standard normal: the fit's parameters, then one for each starting share."""

    model: Model
    _curves: Curves
    _shares: Shares
    _data: Data | None
    _varies_start = True

    def _covariance(self) -> Floats:
        return np.eye(self._curves.findings.root.shape[1] + len(self.model.states))

    def _origins(self) -> list[tuple[Hashable, int]]:
        findings, shares = self._curves.findings, self._shares
        return [
            (findings.coefficients.tobytes(), findings.root.shape[1]),
            ((shares.mix.tobytes(), shares.size.tobytes()), len(self.model.states)),
        ]

    def _obstacle(self) -> str | None:
        failures = self._curves.findings.failures
        return "\n".join(["A failed fit gives no intervals.", *failures]) if failures else None

    def _shifted(self, shift: Floats) -> Model:
        findings, shares = self._curves.findings, self._shares
        own, of_start = np.split(shift, [findings.root.shape[1]])
        # To first order, this gives the shares the covariance of a multinomial sample.
        mix = shares.mix * np.exp(of_start / np.sqrt((shares.mix * shares.size[:, None]).clip(1)))
        mix /= mix.sum(axis=1, keepdims=True)
        return self._with(findings.coefficients + findings.root @ own, mix)

    def _refitted(self, count: int, rng: np.random.Generator) -> Iterator[Model]:
        if self._data is None:
            return super()._refitted(count, rng)
        chosen = self._curves.findings.covariates, self._curves.values, self.model.ages
        resamples = self._data.resamples(count, rng)
        return (self._with(each, tally.shares(*chosen).mix) for each, tally in resamples)

    def _with(self, coefficients: Floats, mix: Floats) -> Model:
        model = self.model
        if not isinstance(model, ContinuousModel):
            return model.replace(P=self._curves.at(model.ages, coefficients), prevalence=mix)
        ages = model.pieces.ages
        if self._curves.findings.design.uses_age:  # The same stretches, so that slopes are smooth.
            edges = np.append(ages[::2], 2 * ages[-1] - ages[-2])
            rates = two_pieces_each(lambda at: self._curves.at(at, coefficients), edges).rates
        else:
            rates = self._curves.at(ages, coefficients)
        return model.replace(pieces=Pieces(ages, rates), prevalence=mix)

    def __repr__(self) -> str:
        return f"Estimate({self.model!r})"


def estimate_of(
    findings: Findings, data: Data | None, where: Where, ages: Iterable[float] | None,
    last_age: LastAge | None,
) -> FittedEstimate:  # fmt: skip
    """The model with its notes, and warnings where it cannot be trusted."""
    values, notes, cautions = values_for(findings.covariates, where)
    curves, moves, step = Curves(findings, values), findings.moves, findings.method.step
    starts = _ages(findings, ages, notes)
    last_age = last_age_rule(last_age) or (None if moves.absorbing else "truncate")
    if step is None:

        def rates(at: Floats) -> Floats:
            return curves.at(at, findings.coefficients)

        varies = findings.design.uses_age
        model = from_rates(
            AtOnce(rates) if varies else rates(starts), ages=starts, states=moves.states,
            absorbing=moves.absorbing, last_age=last_age, time="continuous",
            step=findings.tally.width if len(starts) == 1 else None,
            accuracy=_ACCURACY if varies else None,
        )  # fmt: skip
    else:
        model = Model(
            curves.at(starts, findings.coefficients), ages=starts, step=step, states=moves.states,
            absorbing=moves.absorbing, last_age=last_age,
        )  # fmt: skip
    shares = findings.tally.shares(findings.covariates, values, model.ages)
    beyond, share = _beyond_the_data(model, shares.mix, findings.span)
    (cautions if share > _MUCH else notes).extend(beyond)
    cautions += [f"{FAILED_FIT} {each}" for each in findings.failures]
    for message in cautions:
        warn(message)
    people = f"{findings.counts[0]:,} people"
    source = f"The transitions are fitted to a panel of {people}, as {findings.method}."
    notes = [*cautions, source, *notes, shares.note, *findings.notes, *model.notes]
    return FittedEstimate(model.replace(prevalence=shares.mix, notes=notes), curves, shares, data)


def first_age(findings: Findings) -> float:
    """The youngest age in the data, rounded."""
    width = findings.tally.width
    return round(math.floor(findings.span[0] / width + 0.5) * width, 12)


def _ages(findings: Findings, given: Iterable[float] | None, notes: list[str]) -> Floats:
    """The ages at which the model's steps or intervals begin."""
    (youngest, oldest), step = findings.span, findings.method.step
    length = step or findings.tally.width
    if given is None:
        first = first_age(findings)
        if not findings.moves.absorbing:
            end = oldest
        elif not findings.design.uses_age:
            end = first
        else:  # A time scale that cannot be years of age is followed well beyond the data.
            end = _END_OF_LIFE if 30 <= oldest < _END_OF_LIFE else oldest + 2 * (oldest - youngest)
        count = max(math.ceil((end - first) / length - AGE_TOLERANCE), 1)
    else:
        listed = age_steps(given, None, 0)[0]
        if step is None and len(listed) > 2:
            return listed
        first, count = listed[0], math.floor((listed[-1] - listed[0]) / length + AGE_TOLERANCE) + 1
        if len(listed) == 1 and findings.design.uses_age:
            raise InputError(
                f"ages has only {first:g}, and the transitions change with age. Give the first "
                f"and the last, as in ages=({first:g}, {max(_END_OF_LIFE, first + 1):g})."
            )
        last = first + (count - 1) * length
        if len(listed) not in (2, count) or abs(last - listed[-1]) > AGE_TOLERANCE:
            notes.append(
                f"The model's ages run from {first:g} to {last:g}, in steps of {length:.4g}."
            )
    checks.whole(f"The number of steps of {length:g}", count, 1, MAX_AGES)
    return np.asarray(first + length * np.arange(count)).round(12)


def _beyond_the_data(
    model: Model, mix: Floats, span: tuple[float, float]
) -> tuple[list[str], float]:
    """A sentence on how much life is lived at ages without data, and that share from the start."""
    living, ages, steps = len(model.states), model.ages, model.steps
    staying = model.P[:, :, :living]
    left = np.zeros((living, 2))  # The time still to be lived in all, and outside the data.
    if model.last_age == "open":
        more = int(np.clip((span[1] - ages[-1]) / steps[-1], 0, MAX_AGES))
        ages = np.append(ages, ages[-1] + steps[-1] * np.arange(1, more + 1))
        steps = np.append(steps, np.full(more, steps[-1]))
        whole = np.linalg.lstsq(np.eye(living) - staying[-1], np.ones(living))[0]
        left[:] = steps[-1] * (whole[:, None] - 0.5)
    inside = (np.minimum(ages + steps, span[1]) - np.maximum(ages, span[0])).clip(0)
    shares = np.zeros(len(model.ages))
    for k in range(len(ages) - 1, -1, -1):
        moves = staying[min(k, len(staying) - 1)]
        left = (
            np.outer((1 + moves.sum(axis=1)) / 2, [steps[k], steps[k] - inside[k]]) + moves @ left
        )
        if k < len(shares):
            shares[k] = (mix[k] @ left[:, 1]) / (mix[k] @ left[:, 0])
    if shares[0] < 1e-12:
        return [], 0.0
    rows = model.ages.searchsorted(np.linspace(ages[0], max(span[1], ages[0]), 5)[1:-1].round())
    later = "".join(
        f"; at {ages[k]:.4g}, {shares[k]:.1%}" for k in np.unique(rows) if 0 < k < len(shares)
    )
    return [
        f"The data cover ages {span[0]:.4g} to {span[1]:.4g}, and the formula is extrapolated to "
        f"others. Of the life expectancy at {ages[0]:g}, about {shares[0]:.1%} is lived at "
        f"those{later}."
    ], float(shares[0])
