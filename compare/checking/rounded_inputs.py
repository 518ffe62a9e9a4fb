"""How far results can move because the model's own inputs were printed to few digits.

The inputs are recovered from the model: its probabilities, the rates that are their matrix
logarithm, or the coefficients of their logits, whichever are short decimals. In continuous time
they are the intensities. Each may be off by half a unit of its last digit, and the sensitivities to
it are found by finite differences.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial, polynomial

from ...model.chain import Model
from ...model.continuous import ContinuousModel, Pieces
from ...model.populations.mixture import Mixture, each_model
from ...model.probabilities import expm
from ...model.support.types import Bools, Floats
from ..mixtures.chains import given_models
from .exact import Candidate, values_of
from .reading.claims import Claims
from .reading.digits import shared_units

_MOST_DECIMALS = 8
_MOST_INPUTS = 60  # More are moved together, in random directions.
_DIRECTIONS = 32
_DEVIATIONS = 5.0


@dataclass(frozen=True)
class Inputs:
    """Printed `values`, 0 where there is none, and the model that follows from them.

    The first axis is age, unless they are coefficients. `slack` is any error beyond rounding.
    """

    kind: str
    values: Floats
    decimals: int
    model_of: Callable[[Floats], Model]
    slack: Floats | float = 0.0
    declared: bool = False

    @property
    def look_rounded(self) -> bool:
        """Whether they have three decimals or more, and most use the last, as rounded ones do."""
        distinct = np.unique(self.values[self.values != 0])
        last_digit = np.rint(distinct * 10.0**self.decimals) % 10
        return self.decimals >= 3 and int(np.count_nonzero(last_digit)) >= 0.6 * len(distinct) > 0

    def describe(self) -> str:
        """What is assumed of them."""
        return f"the model's {self.kind} are rounded to {self.decimals} decimals"

    def errors(self) -> tuple[list[Floats], bool]:
        """The largest error of each input, and whether all are independent of each other.

        Neighbouring ages that show the same value are one input.
        """
        present = self.values != 0
        half = np.where(present, 10.0**-self.decimals / 2, 0.0)
        if not self.declared and present.any():
            half[present] = (
                shared_units([Decimal(f"{v:.{self.decimals}f}") for v in self.values[present]]) / 2
            )
        changes = np.diff(self.values, axis=0, prepend=np.nan) != 0
        runs = (changes | (self.kind == "logit coefficients")).cumsum(axis=0)
        errors, independent = [], True
        for cell in np.argwhere(present.any(axis=0)):
            column = (slice(None), *cell)
            for run in np.unique(runs[column][present[column]]):
                error = np.zeros(half.shape)
                error[column] = (half + self.slack * present)[column] * (runs[column] == run)
                independent &= np.count_nonzero(error) in (1, len(error))
                errors.append(error)
        return errors, independent


@dataclass(frozen=True)
class _OfMixture(Inputs):
    """The inputs of several models, whose `values` are laid end to end."""

    parts: tuple[Inputs, ...] = ()

    @classmethod
    def of(cls, model: Mixture, found: Sequence[Inputs | None]) -> "_OfMixture | None":
        """From those of each of `given_models`. A model that has none counts as exact."""
        if not (parts := tuple(each for each in found if each is not None)):
            return None
        ends = np.cumsum([each.values.size for each in parts])

        def model_of(moved: Floats) -> Model:
            values, inputs = iter(np.split(moved, ends[:-1])), iter(found)

            def change(given: Model) -> Model:
                own = next(inputs)
                return own.model_of(next(values).reshape(own.values.shape)) if own else given

            return each_model(model, change)

        kind = " and ".join(dict.fromkeys(each.kind for each in parts))
        values = np.concatenate([each.values.ravel() for each in parts])
        decimals = max(each.decimals for each in parts)
        return cls(kind, values, decimals, model_of, declared=parts[0].declared, parts=parts)

    def errors(self) -> tuple[list[Floats], bool]:
        errors, independent, before = [], True, 0
        for part in self.parts:
            # A population whose numbers happen to be short was printed like the others.
            own, apart = replace(part, decimals=self.decimals).errors()
            after = len(self.values) - before - part.values.size
            errors += [np.pad(error.ravel(), (before, after)) for error in own]
            independent, before = independent and apart, before + part.values.size
        return errors, independent


def _decimals(values: Floats, noise: float) -> int | None:
    """The fewest decimals that hold all of `values`."""
    fits = (np.abs(values - values.round(k)).max() <= noise for k in range(_MOST_DECIMALS + 1))
    return next((k for k, fit in enumerate(fits) if fit), None)


def _staying(model: Model) -> Bools:
    """The entry of each row that takes up the errors in the others: staying, if anyone does."""
    stays = np.eye(*model.P.shape[1:]) * (model.P > 0)
    return np.asarray(np.arange(model.P.shape[2]) == (model.P + stays).argmax(axis=2)[..., None])


def _as_probabilities(model: Model, decimals: int, excess: Floats | float = 0.0) -> Inputs:
    staying = _staying(model)
    values = model.P * (1 + excess) * ~staying

    def model_of(moved: Floats) -> Model:
        change = moved - values
        P = model.P + change - staying * change.sum(axis=2, keepdims=True)
        return model.replace(P=P.clip(0))

    return Inputs("probabilities", values, decimals, model_of, np.abs(excess) * model.P)


def _probabilities(model: Model) -> Inputs | None:
    """Rows that did not sum to 1 were rescaled, so each is tried with the sums it may have had."""
    for decimals in range(1, _MOST_DECIMALS + 1):
        excess = np.full((*model.P.shape[:2], 1), np.nan)
        for units in (3, -3, 2, -2, 1, -1, 0) if decimals > 2 else (0,):
            rows = model.P * (1 + units * 10.0**-decimals)
            excess[np.abs(rows - rows.round(decimals)).max(axis=2) < 1e-14] = (
                units * 10.0**-decimals
            )
        if not np.isnan(excess).any():
            found = _as_probabilities(model, decimals, excess)
            return replace(found, values=found.values.round(decimals))
    return None


def _logits(model: Model) -> Inputs | None:
    stay = np.diagonal(model.P, axis1=1, axis2=2)[..., None]
    own = np.eye(*model.P.shape[1:], dtype=np.bool_)
    possible = model.P.any(axis=0) & ~own
    if (
        len(model.ages) < 4
        or not stay.all()
        or not model.P[:, possible].all()
        or not possible.any()
    ):
        return None
    coefficients = np.zeros((3, *own.shape))
    for i, j in np.argwhere(possible):
        logit = np.log(model.P[:, i, j] / stay[:, i, 0])
        fit = Polynomial.fit(model.ages, logit, 2)
        if np.abs(fit(model.ages) - logit).max() > 1e-10:
            return None
        found = fit.convert().coef
        coefficients[: len(found), i, j] = found
    if (decimals := _decimals(coefficients, 2e-11)) is None or not decimals:
        return None

    def model_of(moved: Floats) -> Model:
        odds = np.exp(np.moveaxis(polynomial.polyval(model.ages, moved), -1, 0)) * (possible | own)
        return model.replace(P=odds / odds.sum(axis=2, keepdims=True))

    return Inputs("logit coefficients", coefficients.round(decimals), decimals, model_of)


def _short(Q: Floats) -> tuple[Floats, int | None]:
    """The rates of the transitions that are short decimals at every age, and those decimals."""
    short = np.zeros(Q.shape)
    for i, j in np.argwhere((Q > 1e-10).any(axis=0)):  # Other rates may have all their digits.
        if _decimals(Q[:, i, j], 2e-13) is not None:
            short[:, i, j] = Q[:, i, j]
    decimals = _decimals(short, 2e-13) if short.any() else None
    return short.round(decimals or 0), decimals


def _curved(model: ContinuousModel) -> Bools:
    """The transitions `[from, to]` whose rates change inside the model's age intervals."""
    pieces = model.pieces
    inside = ~np.isin(pieces.ages[1:], model.ages)
    return np.asarray(np.diff(pieces.rates, axis=0)[inside].any(axis=0))


def _intensities(model: ContinuousModel, decimals: int | None) -> Inputs | None:
    """Those that are short. With the user's `decimals`, also all others but those of curves."""
    ages, rates = model.pieces.ages, model.pieces.rates
    values, found = _short(rates)
    if decimals is not None:
        values = np.where(_curved(model), values, rates)
    if not values.any():
        return None

    def model_of(moved: Floats) -> Model:
        return model.replace(pieces=Pieces(ages, (rates + (moved - values)).clip(0)))

    return Inputs("rates", values, decimals or found or 0, model_of, declared=decimals is not None)


def without_allowance(model: Model, inputs: Inputs | None) -> list[str]:
    """A sentence on the rates of a model in continuous time that are not among its `inputs`."""
    if isinstance(model, Mixture):
        return ["The shares of the populations, and the variance of any frailty, count as exact."]
    if not isinstance(model, ContinuousModel):
        return []
    covered = np.zeros(model.P.shape[1:], np.bool_) if inputs is None else inputs.values.any(axis=0)
    left, names = model.pieces.rates.any(axis=0) & ~covered, model.states + model.absorbing
    said = []
    for some, why in (
        (left & _curved(model), "The parameters of curves of age count as exact."),
        (left & ~_curved(model), "They are no short decimals: give input_decimals to have one."),
    ):
        if moves := [f"{names[i]} to {names[j]}" for i, j in np.argwhere(some)]:
            listed = ", ".join(moves[:5]) + f" and {len(moves) - 5} more" * (len(moves) > 5)
            said.append(f"No allowance for rounding was made in the rates of {listed}. {why}")
    return said


def _rates(model: Model) -> Inputs | None:
    living, size = model.P.shape[1:]
    below = np.broadcast_to(np.eye(size)[living:], (len(model.P), size - living, size))
    steps = model.steps[:, None, None]
    roots, vectors = np.linalg.eig(np.concatenate([model.P, below], axis=1).astype(complex))
    if np.abs(roots).min() < 1e-9 or np.linalg.cond(vectors).max() > 1e6:
        return None
    Q = ((vectors * np.log(roots)[:, None]) @ np.linalg.inv(vectors)).real / steps
    short, decimals = _short(Q)
    if decimals is None:
        return None

    def model_of(moved: Floats) -> Model:
        change = moved - short - np.eye(size) * (moved - short).sum(axis=2, keepdims=True)
        return model.replace(P=(expm((Q + change) * steps)[:, :living] * (model.P > 0)).clip(0))

    return Inputs("rates", short, decimals, model_of)


def inputs_of(model: Model, decimals: int | None) -> Inputs | None:
    """The model's printed inputs, with the user's number of `decimals` if there is one."""
    if isinstance(model, Mixture):
        return _OfMixture.of(model, [inputs_of(each, decimals) for each in given_models(model)])
    if isinstance(model, ContinuousModel):
        return _intensities(model, decimals)
    with warnings.catch_warnings(action="ignore"):
        found = _probabilities(model) or _logits(model) or _rates(model)
    if decimals is None:
        return found
    return replace(found or _as_probabilities(model, decimals), decimals=decimals, declared=True)


@dataclass(frozen=True)
class Allowance:
    """How far each claim can move, and, if they are known, each input's `effects[claim, input]`."""

    sizes: Floats
    effects: Floats | None = None

    def differs(self, difference: Floats, tolerance: Floats, exact: Floats) -> Bools:
        """The claims that rounding does not account for.

        The same errors in the inputs must account for all of them, so that one wrong number among
        right ones is found even if it is within its own allowance.
        """
        beyond = np.abs(difference) > tolerance + self.sizes
        if beyond.any() or self.effects is None or (np.abs(difference) <= tolerance).all():
            return np.asarray(beyond)
        from scipy import optimize, sparse

        # The effects are linear only to first order.
        curvature = np.minimum(0.002 + 2 * self.sizes / (np.abs(exact) + tolerance), 1)
        room = tolerance + self.sizes * curvature
        scale = np.maximum(room, self.sizes)
        effects, excess = (
            sparse.csr_matrix(self.effects / scale[:, None]),
            sparse.identity(len(room)),
        )
        count = self.effects.shape[1]
        both_sides: Any = sparse.bmat([[effects, -excess], [-effects, -excess]])
        fit = optimize.linprog(
            np.append(np.zeros(count), np.ones(len(room))),
            A_ub=both_sides,
            b_ub=np.append((room + difference) / scale, (room - difference) / scale),
            bounds=[(-1, 1)] * count + [(0, None)] * len(room),
        )
        if fit.x is None:
            return np.asarray(np.abs(difference) > tolerance)
        return np.asarray(fit.x[count:] > 1e-6)


def allowance_of(
    inputs: Inputs, candidate: Candidate, claims: Claims, exact: Floats, on_grid: Bools
) -> Allowance:
    """The most that rounding can do if there are few inputs, and else five standard deviations."""
    errors, independent = inputs.errors()
    # A quantile does not move by degrees, and nor does what is read from the cells of a density.
    moves = np.array([claim.statistic.name != "quantile" for claim in claims.rows]) & ~on_grid
    smooth = np.flatnonzero(moves)
    if not errors or not len(smooth):
        return Allowance(np.zeros(len(claims)))
    own = claims.take(smooth)

    def effects(directions: Sequence[Floats]) -> Floats:
        found = np.zeros((len(claims), len(directions)))
        part = 0.01  # A small part of each error keeps the probabilities valid.
        for k, error in enumerate(directions):
            model = inputs.model_of(inputs.values + part * error)
            moved = values_of(Candidate(replace(candidate.problem, model=model)), own)[0]
            found[smooth, k] = (moved - exact[smooth]) / part
        return np.nan_to_num(found)

    if len(errors) <= _MOST_INPUTS:
        each = effects(errors)
        sizes = np.abs(each).sum(axis=1)
        sizes *= 1 + np.minimum(2 * sizes / np.maximum(np.abs(exact), 1e-300), 0.5)
        return Allowance(sizes, each if independent else None)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_DIRECTIONS, len(errors)))
    each = effects(
        [
            sum((s * error for s, error in zip(row, errors, strict=True)), np.zeros(1))
            for row in signs
        ]
    )
    # An error that is uniform within a bound has a third of its square as its variance.
    return Allowance(_DEVIATIONS * np.sqrt((each**2).mean(axis=1) / 3))
