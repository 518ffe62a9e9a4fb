"""Who belongs to which population, and where each population's paths come from.

A chunk of people is a `Stream`, and `who` lists some of them in order, counted from its first. A
person's random numbers depend only on the seed and their number. So their life in a mixture is the
one that they would have under their own population's model alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ..model.arrays.problem import Problem
from ..model.chain import Model
from ..model.continuous import ContinuousModel
from ..model.populations.frailty import Frail
from ..model.populations.mixture import Mixture
from ..model.support.types import Array, Floats, Ints
from .events import EventSampler, Histories
from .frailty.lives import with_frailty
from .kernels.event_times import sort_people
from .kernels.philox import POPULATION_STREAM, Stream, U
from .steps import PathSampler, StepSampler


class Source(NamedTuple):
    """One population's paths, and the problem of a plain model whose rewards are paid on them."""

    problem: Problem
    sampler: StepSampler | EventSampler


def source_of(problem: Problem) -> Source:
    """Where the paths of one population come from. All simulated lives begin here."""
    model = problem.model
    if isinstance(model, Frail):
        return Source(*with_frailty(problem))
    if isinstance(model, ContinuousModel):
        return Source(problem, EventSampler.of(model, problem.mix.shares))
    return Source(problem, PathSampler.of(model, problem.mix.shares))


def is_labelled(model: Model) -> bool:
    """Whether people are drawn into its populations. With frailty those only approximate it."""
    return type(model) is Mixture


@cache
def _counting(bits: int) -> Array:
    return np.arange(2**bits, dtype=np.uint32)


def everybody(n: int) -> Array:
    """`who`, for all of `n` people. It is shared, and must not be changed."""
    return _counting((n - 1).bit_length())[:n]


@dataclass(frozen=True)
class Populations:
    """A cohort's populations. A plain model is one, without a label."""

    labels: tuple[str, ...]
    edges: Floats  # [population]: upper edges on a uniform value
    sources: tuple[Source, ...]

    @classmethod
    def of(cls, problem: Problem) -> "Populations":
        if not is_labelled(problem.model):
            return cls((), np.ones(1), (source_of(problem),))
        labels, shares, problems = zip(*problem.members, strict=True)
        edges = np.cumsum(shares)
        return cls(labels, edges / edges[-1], tuple(map(source_of, problems)))

    def split(self, people: Stream, n: int) -> Iterator[tuple[int, Array]]:
        """Each population that has any of `n` people, and who they are."""
        if len(self.sources) == 1:
            yield 0, everybody(n)
            return
        who, ends = np.empty(n, dtype=np.uint32), np.zeros(len(self.edges), dtype=np.int64)
        sort_people(people.numbered(POPULATION_STREAM), self.edges, who, ends)
        yield from ((k, own) for k, own in enumerate(np.split(who, ends[:-1])) if len(own))

    def of_each(self, seed: int, first: int, n: int) -> Ints:
        """The population of each of people `first` to `first + n`."""
        population = np.empty(n, dtype=np.int64)
        for k, who in self.split(Stream(U(seed), U(first)), n):
            population[who] = k
        return population

    def forewarn(self, n: int) -> None:
        """Say so if the rates will make `n` lives take very long."""
        shares = np.diff(self.edges, prepend=0)
        timed = [
            (sampler.events * share, sampler, round(n * share))
            for (_, sampler), share in zip(self.sources, shares, strict=True)
            if isinstance(sampler, EventSampler)
        ]
        if timed:
            _, slowest, lives = max(timed, key=lambda each: each[0])
            slowest.forewarn(lives)

    @property
    def rows(self) -> float:
        """About the mean number of rows in a history."""
        each = [s.steps if isinstance(s, StepSampler) else 1 + s.events for _, s in self.sources]
        return float(np.diff(self.edges, prepend=0) @ each)

    @property
    def chunk(self) -> int:
        """A number of people whose histories can be held at once."""
        return min(
            s.chunk // 8 + 1 if isinstance(s, StepSampler) else s.chunk for _, s in self.sources
        )

    def histories(self, seed: int, first: int, n: int) -> Histories:
        """Those of people `first` to `first + n`."""
        people = Stream(U(seed), U(first))
        parts = [self.sources[k].sampler.histories(people, who) for k, who in self.split(people, n)]
        if len(parts) == 1:
            return parts[0]
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        return Histories(*(column.take(order) for column in columns))
