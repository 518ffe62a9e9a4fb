"""Chosen transitions made more or less likely, as in a scenario or by a person's frailty.

In a step, let p_j be the probability of each way out of a state, s that of staying, and f_j the
factor on p_j, which is 1 unless j is chosen. The new probabilities are

    probability:  f_j p_j, and staying takes the rest;
    odds:         f_j p_j and s, divided by their sum;
    hazard:       those of constant competing risks with the rates -log(s) f_j p_j / sum(p).

A life table's open age group has the death rate 1 / ex, and that is the hazard which is multiplied.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from ..reshaping.rows import REFINE_ADVICE, Rows, open_row
from ..states import StateSpace
from ..support import checks
from ..support.errors import InputError, counted, located, warn
from ..support.limits import MAX_AGES
from ..support.types import Bools, Floats, Time

Scale = Literal["probability", "hazard", "odds"]
Chosen = str | int | Iterable[tuple[str | int, str | int] | str | int]
REPEATED = "The open last step is repeated"
# An end of a window that is within this share of a step's edge lies on that edge.
_ON_EDGE = 1e-6
_ROUND_OFF = 1e-12


def chosen_transitions(space: StateSpace, given: Chosen) -> Bools:
    """`[from, to]` in the user's states, from pairs and from names of absorbing states."""
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    advice = (
        "Give transitions as (from, to) pairs in a list, such as [('H', 'U')], or name an "
        "absorbing state for all transitions into it"
    )
    if not items:
        raise InputError(f"No transition is named. {advice}.")
    living = len(space.states)
    chosen = np.zeros((living, living + len(space.absorbing)), dtype=np.bool_)
    for item in items:
        if isinstance(item, tuple | list) and len(item) == 2:
            origin, target = space.index(item[0]), space.index(item[1], True)
            if origin == target:
                raise InputError(
                    f"({item[0]!r}, {item[1]!r}) is staying, which takes up the change in the "
                    "other transitions. Name the transitions out of that state instead."
                )
            chosen[origin, target] = True
        elif isinstance(item, str | int | np.integer) and str(item) not in space.states:
            chosen[:, space.index(item, True)] = True
        else:
            raise InputError(f"{advice}, not {given!r}.")
    return chosen


def described(space: StateSpace, chosen: Bools) -> str:
    """The chosen transitions in words, such as "H to U, any state to D"."""
    words = []
    for target, column in zip(space.states + space.absorbing, chosen.T, strict=True):
        origins = [state for state, on in zip(space.states, column, strict=True) if on]
        words += [
            f"{each} to {target}"
            for each in (["any state"] if column[1:].size and column.all() else origins)
        ]
    return ", ".join(words)


def by_phase(space: StateSpace, chosen: Bools) -> tuple[Bools, Bools]:
    """For each `[row, column]` of P, whether it is chosen, and whether it is staying."""
    stays = np.zeros((len(space.phases), len(space.state_of)), dtype=np.bool_)
    rows = np.arange(len(space.phases))
    stays[rows, space.destination[rows, space.living_state_of]] = True
    return chosen[space.living_state_of][:, space.state_of], stays


def times_hazard(P: Floats, factors: Floats, stays: Bools) -> Floats:
    """`P[age, from, to]` with its hazards multiplied. Where nobody stays they are infinite."""
    exits = P * ~stays
    stay, leave = (part.sum(axis=2, keepdims=True) for part in (P * stays, exits))
    weight = (exits * factors).sum(axis=2, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_stay = np.where(leave < 0.5, np.log1p(-leave), np.log(stay)) * weight / leave
        new = np.where(stays, np.exp(log_stay), -np.expm1(log_stay) * (exits * factors / weight))
    return np.where(weight > 0, new, stays)


def _constant_hazard_ax(stay: Floats, steps: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(steps * (-1 / np.log(stay) - stay / (1 - stay)))


def _with_new_rates(old: Rows, P: Floats, factors: Floats, applies: Bools) -> tuple[Rows, Bools]:
    """A life table with the hazards of `P`, and the ages at which its ax follows them."""
    P, stay, steps = P.copy(), old.P[:, 0, 0], old.steps
    before, after = (_constant_hazard_ax(each, steps) for each in (stay, P[:, 0, 0]))
    # Where few die, a constant hazard cannot be told from half the step.
    follows = applies & (stay < 0.9999) & (np.abs(old.ax - before) < 1e-4 * (steps / 2 - before))
    ax = np.where(follows & (P[:, 0, 0] < 1 - 1e-6), after, np.where(follows, steps / 2, old.ax))
    in_group = old.ages >= (math.inf if old.open_group is None else old.open_group)
    for at in np.flatnonzero(applies & in_group):
        deaths = (old.P * factors)[at, 0, 1:]
        if total := deaths.sum():
            years = steps[at] * stay[at] + old.ax[at] * (1 - stay[at])
            q, ax[at] = open_row(years / total, steps[at])
            P[at, 0], follows[at] = [1 - q, *(q * deaths / total)], True
    return replace(old, P=P, ax=ax), follows


def repeated(rows: Rows, age: float) -> Rows:
    """With an open last row repeated until one begins at `age` or later."""
    extra = math.ceil((age - rows.ages[-1]) / rows.steps[-1] - _ON_EDGE)
    if rows.last_age != "open" or extra <= 0:
        return rows
    checks.whole(f"The number of steps up to age {age:g}", extra, 0, MAX_AGES)
    at = np.arange(len(rows.ages) + extra).clip(max=len(rows.ages) - 1)
    ages = np.append(rows.ages, rows.ages[-1] + rows.steps[-1] * np.arange(1, extra + 1))
    return replace(rows, P=rows.P[at], ages=ages, steps=rows.steps[at], ax=rows.ax[at])


@dataclass(frozen=True)
class Scaling:
    """The checked arguments of `Model.scaled`."""

    space: StateSpace
    chosen: Bools
    factor: float
    window: tuple[float, float]
    scale: Scale

    @classmethod
    def of(
        cls,
        space: StateSpace,
        time: Time,
        transitions: Chosen,
        factor: float,
        ages: checks.Window,
        scale: Scale | None,
    ) -> "Scaling":
        default: Scale = "probability" if time == "discrete" else "hazard"
        scale = checks.choice("scale", default if scale is None else scale, get_args(Scale))
        if time == "continuous" and scale != "hazard":
            raise InputError(
                f"A model in continuous time has rates, and no {scale} to scale. Use "
                "scale='hazard', or put it in steps first with model.discretize(step)."
            )
        return cls(
            space, chosen_transitions(space, transitions), checks.number("factor", factor, 0),
            checks.window("ages", ages, "(50, 65) or (65, None)"), scale,
        )  # fmt: skip

    def in_steps(self, rows: Rows) -> tuple[Rows, str]:
        """The changed rows and their note. An open last row is repeated to the window's ends."""
        last, reach = rows.ages[-1], max(filter(math.isfinite, self.window), default=rows.ages[0])
        rows = repeated(rows, reach)
        remarks = [f"{REPEATED} up to age {rows.ages[-1]:g}."] * bool(rows.ages[-1] > last)
        ends = (np.array(self.window)[:, None] - rows.ages) / rows.steps
        ends = np.where(ends < _ON_EDGE, 0.0, np.where(ends > 1 - _ON_EDGE, 1.0, ends))
        inside = ends[1] - ends[0]
        chosen, stays = by_phase(self.space, self.chosen)
        factors = np.where(chosen, (1 - inside + inside * self.factor)[:, None, None], 1.0)
        touched = ((rows.P * chosen).any(axis=2)) & (inside > 0)[:, None]  # [age, from]
        applies = touched.copy()
        applies[-1] &= rows.last_age != "close"
        P = np.where(touched[..., None], self._changed(rows, factors, stays, applies), rows.P)
        new, follows = replace(rows, P=P), np.zeros(len(P), dtype=np.bool_)
        if self.scale == "hazard" and rows.living == 1:
            new, follows = _with_new_rates(rows, P, factors, applies[:, 0])
        applies[follows] = False
        remarks += self._on_wide_steps(rows, applies.any(axis=1))

        if len(cut := rows.ages[(inside > 0) & (inside < 1)]):
            remarks.append(
                f"The window cuts the step at age {' and '.join(f'{age:g}' for age in cut)}, which "
                "gets the change in proportion to its time inside."
            )
        if len(full := np.argwhere(applies & ~(rows.P * stays).any(axis=2))):
            where = f"{rows.phases[full[0, 1]]} at age {rows.ages[full[0, 0]]:g}"
            where += f" and in {counted(len(full) - 1, 'more row', 'more rows')}" * (len(full) > 1)
            remarks.append(
                f"Nobody stayed in {where}, and now some do."
                if (P * stays)[full[:, 0], full[:, 1]].any()
                else f"Nobody stays in {where}, so only the shares of the ways out change there."
            )
        if rows.last_age == "close" and (touched[-1] & chosen[:, rows.living :].any(axis=1)).any():
            remarks.append(f"All who reach the last age, {rows.ages[-1]:g}, still die there.")
        return new, self._note(bool(touched.any()), remarks)

    def is_of_life_table(self, rows: Rows) -> bool:
        """Whether it changes only deaths, which are alike in all states before and after."""
        living = len(self.space.states)
        return bool(
            not self.chosen[:, :living].any()
            and (self.chosen == self.chosen[0]).all()
            and np.allclose(rows.P[:, :, living:], rows.P[:, :1, living:], rtol=1e-9, atol=0)
        )

    def under_prevalence(self, rows: Rows, prevalence: Floats) -> tuple[Rows, str]:
        """As `in_steps`, for the life table whose survivors a prevalence spreads over states."""
        living, survive = rows.living, rows.P[:, :1, : rows.living].sum(axis=2, keepdims=True)
        alone = StateSpace.of_durations(("any state",), rows.absorbing, (1,))
        P = np.concatenate([survive, rows.P[:, :1, living:]], axis=2)
        change = replace(self, space=alone, chosen=self.chosen[:1, living - 1 :])
        new, note = change.in_steps(replace(rows, P=P, phases=alone.phases))
        following = prevalence[np.arange(1, len(new.P) + 1).clip(max=len(prevalence) - 1)]
        P = np.concatenate([new.P[..., :1] * following[:, None], new.P[..., 1:]], axis=2)
        return replace(new, P=P.repeat(living, axis=1), phases=rows.phases), note

    def _on_wide_steps(self, rows: Rows, changed: Bools) -> list[str]:
        """Remarks on the steps in which the result is not that of multiplying a rate."""
        said = []
        is_wide = bool((rows.steps[changed] > 1 + _ON_EDGE).any())
        is_open = rows.open_group is not None and changed[rows.ages >= rows.open_group].any()
        if self.scale == "probability" and (is_wide or is_open):
            what = ["a wide step"] * is_wide + ["the open age group"] * bool(is_open)
            said.append(
                f"That is the probability in {' or in '.join(what)}, and not the rate. To "
                'multiply the rate, use scale="hazard" (--scale-on hazard).'
            )
        if is_wide:
            said.append(
                f"Those who die in a step still live as long in it (ax), which matters in steps "
                f"of up to {rows.steps[changed].max():g}. {REFINE_ADVICE}"
            )
        return said

    def _changed(self, rows: Rows, factors: Floats, stays: Bools, applies: Bools) -> Floats:
        by_hazard, weighted = times_hazard(rows.P, factors, stays), rows.P * factors
        if self.scale == "hazard":
            return by_hazard
        total = weighted.sum(axis=2, keepdims=True)
        if self.scale == "odds":
            return np.asarray(np.divide(weighted, total, out=stays + 0 * weighted, where=total > 0))
        P = weighted + stays * (rows.P - weighted).sum(axis=2, keepdims=True)
        over = P.min(axis=2) < -_ROUND_OFF
        if len(bad := np.argwhere(over & applies)):
            raise located(
                f"With the factor {self.factor:g}, the probabilities of leaving a state pass 1.",
                [
                    f"age {rows.ages[a]:g}, from {rows.phases[i]}: {1 - P[a, i].min():.4g}"
                    for a, i in bad[:5]
                ],
                "Use scale='hazard' or scale='odds', which keep them below 1, or fewer ages.",
                len(bad),
            )
        # A closed last row gives only the shares of the causes, which are alike on every scale.
        return np.where(over[..., None], by_hazard, P.clip(0))

    def in_continuous_time(
        self, ages: Floats, rates: Floats, end: float
    ) -> tuple[Floats, Floats, str]:
        """From pieces that begin at `ages`, the new pieces' ages and rates, and their note."""
        low, high = (
            ages[near.argmin()] if (near := np.abs(ages - edge)).min() < _ON_EDGE else edge
            for edge in self.window
        )
        begins = np.union1d(ages, [edge for edge in (low, high) if ages[0] < edge < end - _ON_EDGE])
        rates = rates[ages.searchsorted(begins, "right") - 1]
        cells = self.chosen & ((low <= begins) & (begins < high))[:, None, None]
        note = self._note(bool((rates * cells)[begins < end].any()), [])
        return begins, np.where(cells, self.factor * rates, rates), note

    def _note(self, changes: bool, remarks: list[str]) -> str:
        low, high = self.window
        when = f" from age {low:g}" * (low > -math.inf) + f" before age {high:g}" * (
            high < math.inf
        )
        when = f" from age {low:g} to {high:g}" if math.isfinite(high - low) else when
        what = described(self.space, self.chosen)
        if not changes:
            warn(said := f"Nothing is scaled: the model has no transition from {what}{when}.")
            return " ".join([said, *remarks])
        verb = "are" if self.scale == "odds" else "is"
        first = f"The {self.scale} of going from {what} {verb} multiplied by {self.factor:g}{when}."
        return " ".join([first, *remarks])
