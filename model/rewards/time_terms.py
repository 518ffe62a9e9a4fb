"""Terms that are earned by spending time in a state."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..ages import ByAge, Profile, Timeline, changes
from ..chain import Model, space_of
from ..probabilities import ROW_TOLERANCE
from ..support.errors import InputError
from ..support.labels import by_states
from ..support.types import Bools, Floats, Ints
from ..values.distributions import Distribution, Fixed, changes_of, table_of
from ..values.parametric import PoissonFamily
from ..values.tables import Levels, Parametric, ValueTable
from .algebra import ContinuousRewards, Draw, StepRewards, Term, Unit, only_in_steps
from .collector import DrawCollector, Selection
from .once import drawn_once, unused_note

_ORIGIN_SHARE = {"start": 1.0, "mid": 0.5, "end": 0.0}


def origin_share(timeline: Timeline, timing: str) -> Floats:
    """The share `[age, 1, to]` of a step that is credited to the state in which it begins."""
    model = timeline.model
    living = len(model.states)
    share = np.full((len(timeline.ages), 1, living + len(model.absorbing)), _ORIGIN_SHARE[timing])
    if timing == "mid":
        share[:, 0, living:] = (timeline.ax / timeline.steps)[:, None]
    return share


def require_no_timing(timing: str) -> None:
    """Refuse in continuous time any timing but the default, which it is the limit of."""
    if timing != "mid":
        raise only_in_steps(
            f"timing={timing!r}, which says who is credited with a step,",
            "Leave the timing out (or give --timing mid)",
        )


def members(timeline: Timeline, states: tuple[str, ...] | None) -> Bools:
    """Which of the living and absorbing states are among `states`; None is all living ones."""
    model = timeline.model
    inside = np.zeros(len(model.states) + len(model.absorbing), dtype=np.bool_)
    for state in model.states if states is None else states:
        inside[space_of(model).index(state)] = True
    return inside


@dataclass(frozen=True)
class Marks:
    """A user's `cells[age, state]`, with the labels of its columns if it was a data frame."""

    values: Profile
    columns: "pd.Index[Any] | None"


def marked(timeline: Timeline, states: tuple[str, ...] | None, cells: Marks | None) -> Bools:
    """Which cells `[age, state]` count, absorbing states included."""
    inside = np.tile(members(timeline, states), (len(timeline.ages), 1))
    if cells is not None:
        living = len(timeline.model.states)
        marks = timeline.lay("cells", cells.values, 0, 1, ndim=1)
        if marks.shape[1] != living:
            raise InputError(
                f"cells has {marks.shape[1]} columns. Arrange it as cells[age, state], with one "
                f"column for each of the {living} living states."
            )
        timeline.require(
            np.isin(marks, (0, 1)).all(axis=1),
            "cells must hold only 0 and 1.",
            "To weigh time, use rewards.value.",
        )
        if cells.columns is not None:
            marks = by_states(
                "cells", pd.DataFrame(marks, columns=cells.columns), timeline.model.states
            )
        inside[:, :living] &= marks == 1
    return inside


def next_age(timeline: Timeline) -> Ints:
    """For each step, the one whose cells its survivors arrive in."""
    return np.minimum(np.arange(len(timeline.ages)) + 1, len(timeline.ages) - 1)


def _listed(states: tuple[str, ...] | None) -> str:
    return "any living state" if states is None else ", ".join(states)


@dataclass(frozen=True, eq=False)
class Occupancy(Term):
    """Time in a set of states, or in marked cells."""

    states: tuple[str, ...] | None
    cells: Marks | None
    timing: str

    def _inside(self, timeline: Timeline) -> tuple[Bools, Bools]:
        """Which cells `[age, state]` count at the beginning of each step, and at its end."""
        if self.cells is None:
            inside = members(timeline, self.states)[None]
            return inside, inside
        inside = marked(timeline, self.states, self.cells)
        return inside, inside[next_age(timeline)]

    def lay(self, timeline: Timeline) -> StepRewards:
        before, after = self._inside(timeline)
        living, steps = len(timeline.model.states), timeline.steps[:, None, None]
        earned = before[:, :living, None] * (origin_share(timeline, self.timing) * steps)
        earned += after[:, None, :] * ((1 - _ORIGIN_SHARE[self.timing]) * steps)
        return StepRewards(earned)

    def on_arrival(self, timeline: Timeline) -> StepRewards:
        time = (1 - _ORIGIN_SHARE[self.timing]) * timeline.steps[:, None, None]
        earned = self._inside(timeline)[1][:, None, :] * time
        return StepRewards(earned.repeat(len(timeline.model.states), axis=1))

    def origins(self) -> Iterable[str | None]:
        return self.states or [None]

    def in_continuous_time(self, timeline: Timeline) -> ContinuousRewards:
        require_no_timing(self.timing)
        inside = marked(timeline, self.states, self.cells)
        return ContinuousRewards(flow=inside[:, : len(timeline.model.states)].astype(float))

    def changes(self) -> list[float]:
        return changes([self.cells and self.cells.values])

    def unit(self) -> Unit:
        return "time"

    def describe(self) -> str:
        return f"time in {_listed(self.states)}" + (self.cells is not None) * " (marked cells)"


@dataclass(frozen=True, eq=False)
class StateValue(Term):
    """A value for each unit of time in a state. The key None stands for every living state."""

    values: Mapping[str | None, Distribution]
    cells: Marks | None
    timing: str
    partial: str
    moves: str
    source: Hashable
    draw: str = "each"

    def lay(self, timeline: Timeline) -> StepRewards:
        return self._rewards(timeline, only_arrival=False)

    def on_arrival(self, timeline: Timeline) -> StepRewards:
        return self._rewards(timeline, only_arrival=True)

    def origins(self) -> Iterable[str | None]:
        return self.values

    def _with(self, values: Mapping[str | None, Distribution]) -> "StateValue":
        """The same term with fixed values in place of those that are drawn once."""
        if self.partial != "fraction":
            raise InputError(
                f"partial={self.partial!r} draws afresh in each part of a step, which "
                "draw='once' rules out. Leave one of them out."
            )
        return replace(self, values=values, draw="each")

    def _rewards(self, timeline: Timeline, only_arrival: bool) -> StepRewards:
        if self.draw == "once":
            return drawn_once(
                self.values, self.source, timeline,
                lambda values: self._with(values)._rewards(timeline, only_arrival).fixed,
            )  # fmt: skip
        model = timeline.model
        living = len(model.states)
        values = {
            space_of(model).index(name): value
            for key, value in self.values.items()
            for name in (model.states if key is None else (key,))
        }
        before = marked(timeline, tuple(model.states[i] for i in values), self.cells)
        on_cells = self.cells is not None or self.moves == "origin"
        here = np.arange(len(timeline.ages))
        there = next_age(timeline) if on_cells else here
        leaving = before[:, :living, None] * origin_share(timeline, self.timing)
        entered = np.broadcast_to(before[there][:, None, :], leaving.shape)
        arriving = entered.astype(np.float64) * (1 - _ORIGIN_SHARE[self.timing])
        # Staying is one draw of the whole value, not two halves.
        whole = (leaving > 0) & (arriving > 0)
        stays = whole & np.eye(*leaving.shape[1:], dtype=np.bool_)
        whole = stays if self.moves == "split" else whole
        leaving, arriving = np.where(whole, 1.0, leaving), np.where(whole, 0.0, arriving)

        fixed = np.zeros_like(leaving)
        draws: dict[Hashable, Draw] = {}
        for side, share, at in (("from", leaving, here), ("to", arriving, there)):
            collector, earned = DrawCollector(fixed.shape), np.zeros_like(fixed)
            for state, value in values.items():
                cells = np.s_[:, state, :] if side == "from" else np.s_[:, :, state]
                if isinstance(value, Fixed) and self.partial == "fraction":
                    worth = timeline.steps * value.numbers(timeline)[at]
                    earned[cells] = share[cells] * worth[:, None]
                else:
                    table, rows = table_of(value, timeline)
                    self._pay(timeline, collector, cells, table, rows[at, None], share[cells])
            drawn = collector.draws((self.source, self.timing, self.partial, side))
            if only_arrival and side == "from":  # Half of a stay belongs to its end.
                earned *= stays / 2
                drawn = {k: replace(d, weight=d.weight * stays / 2) for k, d in drawn.items()}
            fixed += earned
            draws |= drawn
        return StepRewards(fixed, draws)

    def _pay(
        self,
        timeline: Timeline,
        collector: DrawCollector,
        cells: Selection,
        table: ValueTable,
        rows: Ints,
        share: Floats,
    ) -> None:
        steps = timeline.steps[:, None]
        if self.partial == "fraction":
            collector.add(cells, table, rows, share * steps)
        elif self.partial == "chance":
            collector.add(cells, table, rows, (share > 0) * steps, share)
        else:
            counted = (share > 0) & ((share < 1) | (table.family is PoissonFamily))
            collector.add(cells, table, rows, ((share > 0) & ~counted) * steps)
            expected = table.mean[rows] * share * steps
            timeline.require(
                (expected >= 0).all(axis=1),
                "partial='poisson' cannot count a negative value.",
                "Use partial='fraction', or multiply a positive reward by -1.",
            )
            counts = Parametric(PoissonFamily, (expected.ravel(),))
            collector.add(
                cells,
                counts,
                np.arange(expected.size).reshape(expected.shape),
                counted.astype(float),
            )

    def in_continuous_time(self, timeline: Timeline) -> ContinuousRewards:
        require_no_timing(self.timing)
        if self.partial != "fraction":
            raise only_in_steps(f"partial={self.partial!r}", "Leave partial out")
        if self.draw == "each":
            return ContinuousRewards(flow=self._flow(timeline))
        living = len(timeline.model.states)
        stays = np.eye(living, living + len(timeline.model.absorbing))
        found = drawn_once(
            self.values, self.source, timeline,
            lambda values: self._with(values)._flow(timeline)[:, :, None] * stays,
        )  # fmt: skip
        assert found.fixed is not None
        return ContinuousRewards(flow=found.fixed.sum(axis=2), lasting=replace(found, fixed=None))

    def _flow(self, timeline: Timeline) -> Floats:
        model = timeline.model
        flow = np.zeros((len(timeline.ages), len(model.states)))
        for key, value in self.values.items():
            if not isinstance(value, Fixed):
                raise only_in_steps(
                    "A value that is drawn afresh at each step",
                    "Give its mean, draw it once for life (draw='once'), pay it on a transition "
                    "with rewards.transition_value",
                )
            states = np.s_[:] if key is None else [space_of(model).index(key)]
            flow[:, states] = value.numbers(timeline)[:, None]
        return flow * marked(timeline, None, self.cells)[:, : flow.shape[1]]

    def notes(self, model: Model) -> tuple[str, ...]:
        note = "moves='origin' is not used: in continuous time no interval is shared by two states."
        unused = model.time == "continuous" and self.moves == "origin"
        return (note,) * unused + unused_note(self.draw, self.values)

    def changes(self) -> list[float]:
        return changes([self.cells and self.cells.values]) + changes_of(self.values)

    def describe(self) -> str:
        states = None if None in self.values else tuple(map(str, self.values))
        return f"value of time in {_listed(states)}" + (self.draw == "once") * " (drawn once)"


def level_shares(timeline: Timeline, levels: Mapping[str, Profile], rest: bool) -> Floats:
    """Checked shares `[age, level]`. With `rest`, a last column holds everyone else."""
    shares = np.stack(
        [
            timeline.lay(f"The prevalence of {name!r}" if name else "The prevalence", values, 0, 1)
            for name, values in levels.items()
        ],
        axis=1,
    ).clip(0, 1)
    total = shares.sum(axis=1, keepdims=True)
    timeline.require(
        (total[:, 0] <= 1 + ROW_TOLERANCE) & (rest | (total[:, 0] >= 1 - ROW_TOLERANCE)),
        "The prevalences sum to more than 1." if rest else "The prevalences do not sum to 1.",
        "Each person should be at exactly one level.",
    )
    complete = len(levels) > 1 and bool((total >= 1 - ROW_TOLERANCE).all())
    shares /= total if complete or not rest else np.maximum(total, 1)
    if not rest:
        return shares
    others = np.zeros_like(total) if complete else np.maximum(1 - total, 0)
    return np.concatenate([shares, others], axis=1)


def canonical_order(labels: Sequence[str], shares: Floats) -> tuple[list[int], Hashable]:
    """An order for the columns of `shares[age, level]`, and a key for the table in that order.

    Rewards made from one table must see the same health whatever the order of its levels, and so
    must a lone condition and its complement. The odd offset keeps round numbers off the edges.
    """
    content = [column.tobytes() for column in np.round(shares * 2**30 + 0.318).T]
    order = sorted(range(len(labels)), key=lambda k: (labels[k], content[k]))
    return order, tuple((labels[k], content[k]) for k in order)


@dataclass(frozen=True, eq=False)
class Prevalence(Term):
    """Time at some levels of health, drawn afresh at each step. The name "" is a lone condition."""

    levels: Mapping[str, Profile]
    scores: Mapping[str, Profile]
    timing: str
    partial: str

    def lay(self, timeline: Timeline) -> StepRewards:
        model = timeline.model
        shares = level_shares(timeline, self.levels, rest=True)
        scores = np.zeros_like(shares)
        for name, score in self.scores.items():
            scores[:, list(self.levels).index(name)] = timeline.lay("The weight", score)
        order, key = canonical_order([*self.levels, ""], shares)
        shares, scores = shares[:, order], scores[:, order].T[:, :, None, None]

        # Every timing and rule for part of a step must read the same draw. So each level comes
        # twice: for those whom partial="chance" credits with their step of death, and the rest.
        credited = (timeline.ax / timeline.steps)[:, None]
        doubled = np.block(
            [[shares, np.zeros_like(shares)], [shares * credited, shares * (1 - credited)]]
        )
        share = origin_share(timeline, self.timing).repeat(len(model.states), axis=1)
        share[:, :, : len(model.states)] = 1
        dies = np.arange(share.shape[2]) >= len(model.states)
        row = np.broadcast_to(np.arange(len(share))[:, None, None] + dies * len(share), share.shape)
        times = (share > 0, share == 1) if self.partial == "chance" else (share, share)
        weight = np.concatenate([scores * timeline.steps[:, None, None] * time for time in times])
        return StepRewards(
            draws={key: Draw(Levels(doubled), row.copy(), np.ones_like(share), weight)}
        )

    def on_arrival(self, timeline: Timeline) -> StepRewards:
        model = timeline.model
        survives = np.arange(len(model.states) + len(model.absorbing)) < len(model.states)
        share, draws = survives * (1 - _ORIGIN_SHARE[self.timing]), self.lay(timeline).draws
        return StepRewards(draws={k: replace(d, weight=d.weight * share) for k, d in draws.items()})

    def unit(self) -> Unit:
        return "time"

    def is_own_complement(self) -> bool:
        """Whether it is a lone condition that exactly half have, at every age."""
        shares = self.levels.get("")
        shares = shares.values if isinstance(shares, ByAge) else shares
        return shares is not None and bool((np.abs(shares - 0.5) < 1e-9).all())

    def notes(self, model: Model) -> tuple[str, ...]:
        return (
            "Prevalence draws health afresh at each step, so its variance depends on the step "
            "length and is far too small for lasting conditions.",
        )

    def in_continuous_time(self, timeline: Timeline) -> ContinuousRewards:
        raise only_in_steps(
            "A prevalence, which draws health afresh at each step,",
            "For Sullivan's mean alone give the shares to rewards.value",
        )

    def changes(self) -> list[float]:
        return changes([*self.levels.values(), *self.scores.values()])

    def describe(self) -> str:
        return f"time {', '.join(self.scores) or 'with the condition'} (from prevalence)"
