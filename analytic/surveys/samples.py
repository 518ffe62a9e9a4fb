"""Which ages rest on the same people, and on how many."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ...model.ages import ByAge, Profile, Timeline, reach
from ...model.chain import AGE_TOLERANCE, Model
from ...model.rewards.time_terms import level_shares
from ...model.support.errors import InputError, warn
from ...model.support.types import Bools, Floats, Ints

POOLED_UNUSED = "pooled (--pooled) was not used: it says how to read a sample_size."


def row_groups(*columns: Floats | Ints) -> Ints:
    """A number from 0 for each row, the same for rows that agree but for round-off."""
    table = np.column_stack([column.reshape(len(column), -1) for column in columns])
    # The odd offset keeps round numbers off the edges.
    return np.unique(np.round(table * 2.0**40 + 0.318), axis=0, return_inverse=True)[1].ravel()


def can_vary(shares: Floats) -> Bools:
    """For each age, whether another sample could give other `shares[age, ...]`."""
    return np.asarray(((shares > 1e-12) & (shares < 1 - 1e-12)).reshape(len(shares), -1).any(1))


@dataclass(frozen=True)
class Samples:
    """For each row of a table, the sample `which` it comes from and that sample's `people`."""

    which: Ints
    people: Floats

    def redrawn(self, rng: np.random.Generator, shares: Floats) -> Floats:
        """`shares[row, outcome]` as other samples of the same sizes might give them."""
        first = np.unique(self.which, return_index=True)[1]
        people = np.rint(self.people[first]).clip(1, 2**53).astype(np.int64)
        counts = rng.multinomial(people, shares[first] / shares[first].sum(axis=1, keepdims=True))
        return np.asarray(counts / people[:, None])[self.which]

    def factors(self, rng: np.random.Generator, rates: Floats) -> Floats:
        """Other counts of events over those that `rates[row]` expect, with `people` as time."""
        first = np.unique(self.which, return_index=True)[1]
        expected = (rates * self.people)[first].clip(0, 2**53)
        events = rng.poisson(expected)
        factors: Floats = np.divide(events, expected, np.ones(len(first)), where=expected > 0)
        return factors[self.which]


@dataclass(frozen=True)
class SampleReader:
    """Reads sample sizes as `pooled` says, and keeps the notes that the result should carry."""

    pooled: bool | None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.pooled is not None and not isinstance(self.pooled, bool | np.bool_):
            raise InputError(f"pooled must be True, False or left out, not {self.pooled!r}.")

    def transitions(self, state: str, timeline: Timeline, shares: Floats, size: Profile) -> Samples:
        """The samples behind `shares[age, ...]` of the transitions from `state`."""
        what, name = f"the transitions from {state!r}", f"sample_size of {state!r}"
        size = timeline.settled(name, size)
        own = Samples(np.arange(len(shares)), timeline.lay(name, size, 1))
        if not isinstance(size, ByAge):
            return self._merged(what, own, shares)
        step, group, share = timeline.overlap(name, size)
        if self.pooled:
            # Those at risk in the parts of one step are the same people, and so are averaged.
            people = _apportioned(timeline, size, step, group, share) * share
            own = self._grouped(what, step, group, people, shares)
        elif self.pooled is None and np.bincount(group[share > 0.5], minlength=1).max() > 1:
            self._ask_if_pooled(f"The {name} has age groups that span several steps")
            return own
        return self._merged(what, own, shares)

    def exposure(self, move: str, timeline: Timeline, rates: Floats, size: Profile) -> Samples:
        """The person-time behind the intensities `rates[age]`. A labelled group's counts once."""
        what, name = f"the intensity {move}", f"sample_size behind the intensity {move}"
        shares = (rates / (1 + rates))[:, None]
        own = Samples(np.arange(len(rates)), timeline.lay(name, size, 1))
        if isinstance(size, ByAge):
            step, group, share = timeline.overlap(name, size)
            time = _apportioned(timeline, size, step, group, share)
            own = self._grouped(what, step, group, time, shares)
        return self._merged(what, own, shares)

    def prevalence(
        self, model: Model, named: Mapping[str, Profile], size: Profile
    ) -> tuple[ByAge, Samples]:
        """The shares by level of a reward's prevalence, and the samples behind them.

        The age groups are those of the prevalence if it is labelled, and else the model's steps.
        """
        named = {k: Timeline.of(model).settled("The prevalence", v) for k, v in named.items()}
        levels = named.values()
        timeline = Timeline.of(model, reach(levels))
        labelled = [values for values in levels if isinstance(values, ByAge)]
        end = _end(timeline)
        if labelled and all(isinstance(v, ByAge) or v.ndim == 0 for v in levels):
            used = [np.unique(timeline.overlap("The prevalence", v)[1]) for v in labelled]
            ages = np.unique(
                np.concatenate([v.ages[k] for v, k in zip(labelled, used, strict=True)])
            )
            ages = ages[ages >= max(v.ages[0] for v in labelled)]
            end = min(
                np.append(v.ages, v.end)[k[-1] + 1] for v, k in zip(labelled, used, strict=True)
            )
            if isinstance(size, np.ndarray) and size.shape == labelled[0].ages.shape:
                size = size[np.searchsorted(labelled[0].ages, ages, "right") - 1]
            elif isinstance(size, np.ndarray) and size.shape not in ((), ages.shape):
                raise InputError(
                    f"sample_size has {size.size} values, but the prevalence has {len(ages)} age "
                    f"groups, from {ages[0]:g} to {ages[-1]:g}.\nGive one for each group, or label "
                    "the sizes with their ages (a dict, a Series or mcwr.ByAge)."
                )
            step = end - ages[-1] if end < np.inf else None
            timeline = Timeline.of(
                Model([[0, 1]], ages=ages, step=step, states="alive", last_age="close")
            )
        shares = level_shares(timeline, named, rest=True)
        samples = self._merged(
            "the prevalence", self._surveyed(timeline, shares, size, end), shares
        )
        return ByAge(timeline.ages, shares, end), samples

    def model_prevalence(self, model: Model, size: Profile) -> Samples:
        """The samples behind `model.prevalence`.

        The model no longer knows the survey's age groups, but they show as runs of equal values.
        """
        assert model.prevalence is not None
        timeline, shares = Timeline.of(model), model.prevalence
        own = self._surveyed(timeline, shares, size, _end(timeline))
        runs = np.append(0, np.cumsum(np.diff(row_groups(shares, own.people)) != 0))
        if self.pooled is not None or not runs[-1] or own.which.max() + 1 < len(shares):
            return self._merged("the prevalence", own, shares)
        if runs[-1] + 1 < len(runs):
            self.notes.append(
                "Neighbouring ages with the same prevalence are taken for one age group of the "
                f"survey, which makes {runs[-1] + 1} groups. If each age has its own sample_size, "
                "set pooled=False (--no-pooled)."
            )
        return Samples(runs, own.people)

    def _surveyed(self, timeline: Timeline, shares: Floats, size: Profile, end: float) -> Samples:
        """Everyone in a labelled age group of a survey counts once, whatever the steps."""
        size = timeline.settled("sample_size", size)
        people = timeline.lay("sample_size", size, 1)
        if not isinstance(size, ByAge):
            return Samples(np.arange(len(shares)), people)
        last = size.ages[size.ages < end - AGE_TOLERANCE][-1] - timeline.ages[-1]
        if last > timeline.steps[-1] - AGE_TOLERANCE:  # An open group holds all who are older.
            timeline = Timeline(
                timeline.model, timeline.ages, np.append(timeline.steps[:-1], last + 1), timeline.ax
            )
            timeline.lay("sample_size", size, 1)
        step, group, share = timeline.overlap("sample_size", size)
        people = _apportioned(timeline, size, step, group, share)
        return self._grouped("the prevalence", step, group, people, shares)

    def _grouped(
        self, what: str, step: Ints, group: Ints, people: Floats, shares: Floats
    ) -> Samples:
        """One sample for the steps of an age group that agree, from the people in its parts."""
        block = group[np.unique(step, return_index=True)[1]]
        which = row_groups(block, shares)
        varying = can_vary(shares)
        if len(set(which[varying])) > len(set(block[varying])):
            self.notes.append(
                f"Within an age group of sample_size, the values of {what} differ by age. The "
                "group's people are divided among its ages in proportion to their widths."
            )
        return Samples(which, np.bincount(which[step], people)[which].astype(float))

    def _merged(self, what: str, own: Samples, shares: Floats) -> Samples:
        """One sample for all ages that share their probabilities, if `pooled` says so."""
        which, varying = row_groups(shares, own.people.round(6)), can_vary(shares)
        if self.pooled:
            if len(set(which[varying])) > len(set(row_groups(shares)[varying])):
                self.notes.append(
                    f"Some ages share the values of {what} but differ in sample_size, so they "
                    "are taken for separate samples. To pool them, give their total."
                )
            if (apart := len(set(which[varying]))) > 1:
                self._say_not_pooled(what, apart, apart == len(set(own.which[varying])))
            return Samples(which, own.people)
        if self.pooled is None and len(set(which[varying])) < len(set(own.which[varying])):
            ages = (np.bincount(which)[which[varying]] > 1).sum()
            self._ask_if_pooled(f"The values of {what} repeat across {ages:,} ages")
        return own

    def _say_not_pooled(self, what: str, samples: int, idle: bool) -> None:
        message = (
            f"pooled=True (--pooled) joins only ages that share the values of {what}, so there are "
            f"{samples:,} samples, each with its own sample_size. If the number counts everyone "
            "together, the intervals are too narrow: give the size of each age group."
        )
        if message not in self.notes:
            self.notes.append(message)
            # Transitions come here in stages, of which another may have been pooled.
            if idle and what == "the prevalence":
                warn(message)

    def _ask_if_pooled(self, found: str) -> None:
        message = (
            f"{found}, and each age is taken to have its own sample_size. If the number counts "
            "the people behind those ages together, the intervals are too narrow: set pooled=True "
            "(--pooled). Otherwise set pooled=False (--no-pooled)."
        )
        if message not in self.notes:
            self.notes.append(message)
            warn(message)


def _end(timeline: Timeline) -> float:
    return (
        np.inf
        if timeline.model.last_age == "open"
        else float(timeline.ages[-1] + timeline.steps[-1])
    )


def _apportioned(timeline: Timeline, size: ByAge, step: Ints, group: Ints, share: Floats) -> Floats:
    """Each age group's people, divided among the steps that it overlaps."""
    time = share * timeline.steps[step]
    return np.asarray(size.values[group] * time / np.bincount(group, time)[group])
