"""Every life of a small model, listed from the manual's definitions alone.

Nothing here imports mcwr. A `Chain` is a model, a `Call` stands for one call of a function in
`mcwr.rewards` and holds its arguments, and a measure is a list of `Term`s. `Cohort` lists each
path, and each outcome of the random values on each of its steps.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import pairwise, product

import numpy as np

NEGLIGIBLE = 1e-14  # The probability at which an open last age or a Poisson count is cut.
SAME = 1e-9  # Ages as close as this differ only by rounding error.
MOST = 4_000  # The most paths or outcomes that are listed.


class TooMany(Exception):
    """There are more than `MOST` paths or outcomes."""


@dataclass(frozen=True, eq=False)
class Chain:
    P: list  # P[age][duration][from][to]
    ages: list
    step: float
    states: list
    absorbing: list
    last_age: str
    ax: list | None = None
    longest: int = 3  # No cap or window tells apart the durations of this many steps or more.

    def row(self, k):
        return min(k, len(self.ages) - 1)

    def age(self, k):
        """The age at which step k begins. It goes on rising after the last row."""
        return self.ages[self.row(k)] + (k - self.row(k)) * self.step

    def length(self, k):
        return self.age(k + 1) - self.age(k)

    def share_lived(self, k, timing):
        """The share of the step of death that is earned."""
        mid = 0.5 if self.ax is None else self.ax[self.row(k)] / self.length(k)
        return {"start": 1.0, "mid": mid, "end": 0.0}[timing]

    def destinations(self, k, state, duration, closing=True):
        """Each (state, duration, probability) that step k can lead to."""
        row = self.P[self.row(k)][min(duration, len(self.P[0]) - 1)][self.states.index(state)]
        to = dict(zip(self.states + self.absorbing, row, strict=True))
        if closing and self.last_age == "close" and k == len(self.ages) - 1:
            deaths = sum(to[cause] for cause in self.absorbing)
            to = {cause: to[cause] / deaths for cause in self.absorbing}
        stayed = min(duration + 1, self.longest)
        return [(j, stayed if j == state else 0, p) for j, p in to.items() if p > 0]

    def paths(self, k, state, duration, p=1.0, steps=()):
        """Each (probability, steps) from there on. A step is (k, from, duration, to)."""
        last = k == len(self.ages) - 1
        for to, stayed, q in self.destinations(k, state, duration):
            longer = (*steps, (k, state, duration, to))
            if to in self.absorbing or (last and self.last_age == "truncate"):
                yield p * q, longer
            elif last and self.last_age == "drop":
                yield p * q, steps
            elif p * q > NEGLIGIBLE:
                yield from self.paths(k + 1, to, stayed, p * q, longer)

    def stable(self, k):
        """Shares by (k, state, duration) after step k's probabilities have held for very long."""
        phases = [(s, d) for s in self.states for d in range(self.longest + 1)]
        U = np.zeros((len(phases), len(phases)))
        for i, phase in enumerate(phases):
            for to, stayed, p in self.destinations(k, *phase, closing=False):
                if to in self.states:
                    U[i, phases.index((to, stayed))] = p
        for _ in range(40):
            U = U @ U
            U /= U.sum()
        shares = zip(phases, U.sum(axis=0), strict=True)
        return {(k, *phase): p for phase, p in shares if p > NEGLIGIBLE}

    def start(self, start=None, start_age=None):
        """Shares by (k, state, duration), from the arguments of the same names."""
        k = 0 if start_age is None else self.ages.index(start_age)
        if start == "stable":
            return self.stable(k)
        shares = start if isinstance(start, dict) else {start or self.states[0]: 1.0}
        return {
            (self.ages.index(who[0]), who[1], 0) if isinstance(who, tuple) else (k, who, 0): p
            for who, p in shares.items()
        }


@dataclass(frozen=True)
class Bernoulli:
    p: float | list


@dataclass(frozen=True)
class Discrete:
    values: list
    probabilities: list


@dataclass(frozen=True, eq=False)
class Call:
    """Two calls are two rewards, even with the same arguments."""

    name: str
    arguments: dict = field(default_factory=dict)


@dataclass(frozen=True)
class Term:
    call: Call
    factor: float = 1.0
    discounts: tuple = ()  # Each is (rate, at).
    horizon: float = math.inf


def number(given, chain, k):
    """A number, one for each age, or the average over step k of groups labelled by first age."""
    if isinstance(given, list):
        return given[chain.row(k)]
    if not isinstance(given, dict):
        return given
    edges = [float(str(age).rstrip("+")) for age in given] + [math.inf]
    begin, end = chain.age(k), chain.age(k + 1)
    times = [max(0, min(end, b) - max(begin, a)) for a, b in pairwise(edges)]
    return sum(t * x for t, x in zip(times, given.values(), strict=True)) / (end - begin)


def outcomes_of(given, chain, k):
    """Each (value, probability) of a value in step k."""
    if isinstance(given, Bernoulli):
        p = number(given.p, chain, k)
        return [(1.0, p), (0.0, 1 - p)]
    if isinstance(given, Discrete):
        p = given.probabilities
        return list(zip(given.values, p[chain.row(k)] if np.ndim(p) == 2 else p, strict=True))
    return [(number(given, chain, k), 1.0)]


def poisson(mean):
    listed = [(0, math.exp(-mean))]
    while listed[-1][0] < mean or listed[-1][1] > NEGLIGIBLE:
        n, p = listed[-1]
        listed.append((n + 1, p * mean / (n + 1)))
    return listed


def every_outcome(function):
    """Each (result, probability) of `function(draw)`, where `draw(name, outcomes)` is random.

    Draws of the same name are one draw.
    """

    class Undecided(Exception):
        pass

    listed, waiting = [], [({}, 1.0)]

    def draw(name, outcomes):
        if name not in drawn:
            if len(outcomes) == 1:
                return outcomes[0][0]
            waiting.extend(({**drawn, name: x}, p * q) for x, q in outcomes if p * q > 1e-18)
            raise Undecided
        return drawn[name]

    while waiting:
        drawn, p = waiting.pop()
        try:
            listed.append((function(draw), p))
        except Undecided:
            if len(listed) + len(waiting) > MOST:
                raise TooMany from None
    return listed


def marked(chain, k, state, states, cells):
    """Whether a state, at the exact age at which step k begins, is in a set."""
    if state not in (chain.states if states is None else states):
        return False
    return cells is None or bool(cells[min(k, len(cells) - 1)][chain.states.index(state)])


def within(window, begin, end):
    low, high = window or (None, None)
    after = low is None or low <= begin + SAME
    return after and (high is None or (begin < high - SAME and end <= high + SAME))


def lasted(call, chain, k, duration):
    """Whether the step that begins at a duration lies wholly in a reward's window of durations."""
    length = chain.length(k)
    return within(call.arguments.get("durations"), duration * length, (duration + 1) * length)


def ends(call, chain, step, states):
    """Whether the state left and the state arrived in count, each at its own age and duration."""
    k, i, duration, j = step
    cells, on_arrival = call.arguments.get("cells"), duration + 1 if i == j else 0
    return (
        marked(chain, k, i, states, cells) and lasted(call, chain, k, duration),
        marked(chain, k + 1, j, states, cells) and lasted(call, chain, k, on_arrival),
    )


def by_state(values, chain):
    return values if isinstance(values, dict) else dict.fromkeys(chain.states, values)


def at_start(call, chain, k, state, draw):
    """What a reward pays to someone who starts at step k."""
    get = call.arguments.get
    if not within(get("ages"), chain.age(k), chain.age(k)):
        return 0.0
    if call.name == "episodes":
        return float(marked(chain, k, state, get("states"), get("cells")))
    if call.name == "initial_value":
        return draw(call, outcomes_of(by_state(get("values"), chain).get(state, 0.0), chain, k))
    return 0.0


def in_step(call, chain, step, draw):
    """What a reward pays for one step: the part credited to the state left, and the rest."""
    k, _, _, j = step
    get = call.arguments.get
    if not within(get("ages"), chain.age(k), chain.age(k + 1)):
        return 0.0, 0.0
    match call.name:
        case "occupancy":
            before, after = ends(call, chain, step, get("states"))
            share = origin_share(chain, k, j, get("timing", "mid"))
            return chain.length(k) * share * before, chain.length(k) * (1 - share) * after
        case "value":
            return value(call, chain, step, draw)
        case "prevalence":
            amount = prevalence(call, chain, k, j, draw)
            share = 1.0 if j in chain.absorbing else origin_share(chain, k, j, get("timing", "mid"))
            return share * amount, (1 - share) * amount
    return 0.0, lump_sum(call, chain, step, draw)


def lump_sum(call, chain, step, draw):
    k, i, duration, j = step
    get = call.arguments.get
    match call.name:
        case "initial_value":
            return 0.0
        case "transitions":
            return float((i, j) in get("moves"))
        case "transition_value":
            if not lasted(call, chain, k, duration):
                return 0.0
            return draw(call, outcomes_of(get("values").get((i, j), 0.0), chain, k))
        case "entries":
            return float(i not in get("states") and j in get("states"))
        case "exits":
            return float(i in get("states") and j not in get("states"))
        case "episodes":
            before, after = ends(call, chain, step, get("states"))
            return float(after and not before)
        case "life_lost" | "lost":
            return loss(call, chain, step, draw)
    raise ValueError(call.name)


def origin_share(chain, k, to, timing):
    if to in chain.absorbing:
        return chain.share_lived(k, timing)
    return {"start": 1.0, "mid": 0.5, "end": 0.0}[timing]


def value(call, chain, step, draw):
    k, i, _, j = step
    get = call.arguments.get
    values, cells, length = by_state(get("values"), chain), get("cells"), chain.length(k)
    timing, origin = get("timing", "mid"), get("moves") == "origin"

    def earn(side, state, when, share):
        outcomes = outcomes_of(values[state], chain, when)
        if share == 0:
            return 0.0
        if share == 1 or get("partial", "fraction") == "fraction":
            return share * length * draw((call, side), outcomes)
        if get("partial") == "poisson":
            mean = sum(x * p for x, p in outcomes)
            return draw((call, side), poisson(share * length * mean))
        toss = draw((call, side, "toss"), [(True, share), (False, 1 - share)])
        return length * draw((call, side), outcomes) if toss else 0.0

    before, after = ends(call, chain, step, values)
    valued = marked(chain, k, i, values, cells) and marked(chain, k + 1, j, values, cells)
    if timing == "mid" and valued and origin and i != j:  # All is credited to the state left.
        return earn("from", i, k, 1) if before else 0.0, 0.0
    if timing == "mid" and before and after and i == j:
        whole = earn("from", i, k, 1)
        return whole / 2, whole / 2
    share = origin_share(chain, k, j, timing)
    stays = timing == "mid" and valued and i == j
    arrival = k + 1 if (origin or cells is not None) and not stays else k
    return (
        earn("from", i, k, share) if before else 0.0,
        earn("to", j, arrival, 1 - share) if after else 0.0,
    )


def prevalence(call, chain, k, to, draw):
    get = call.arguments.get
    shares, levels = get("shares"), get("levels")
    if levels is None:  # p and 1 - p are the two levels of one condition.
        p = [round(number(shares, chain, n), 9) for n in range(len(chain.ages))]
        q = [round(1 - x, 9) for x in p]
        shares, levels = {"lower": min(p, q), "higher": max(p, q)}, ["lower" if p < q else "higher"]
    weights = levels if isinstance(levels, dict) else dict.fromkeys(levels, 1.0)
    health = [(level, number(p, chain, k)) for level, p in shares.items()]
    health.append((None, 1 - sum(p for _, p in health)))
    level = draw(repr(shares), [(level, p) for level, p in health if p > 1e-12])
    share = chain.share_lived(k, get("timing", "mid")) if to in chain.absorbing else 1.0
    if get("partial") == "chance" and 0 < share < 1:
        share = draw((repr(shares), "toss"), [(1.0, share), (0.0, 1 - share)])
    return share * chain.length(k) * number(weights.get(level, 0.0), chain, k)


def loss(call, chain, step, draw):
    k, i, duration, j = step
    get = call.arguments.get
    if j not in (get("causes") or chain.absorbing):
        return 0.0
    standard = get("standard")
    if isinstance(standard, list):
        return standard[chain.row(k)]
    if isinstance(standard, dict):
        return float(np.interp(chain.age(k), list(standard), list(standard.values())))
    # In the person's own model the lost life goes on from the duration that they had reached.
    return draw(call, lost_life(call, standard or chain, k, i, 0 if standard else duration))


@cache
def lost_life(call, chain, k, state, duration):
    get = call.arguments.get
    reward = get("reward") or [Term(Call("occupancy", {"timing": get("timing", "start")}))]
    if chain.last_age == "drop":
        chain = replace(chain, last_age="truncate")
    start = (k, state if len(chain.states) > 1 else chain.states[0], duration)
    return [(x, p) for (x,), p in Cohort(chain, [reward], {start: 1.0}).distribution().items()]


def weights(discounts, begin, end):
    """What the two parts of a step's reward are each multiplied by."""
    middle = (begin + end) / 2
    times = {
        "start": (begin, begin),
        "mid": (middle, middle),
        "end": (end, end),
        "trapezoid": (begin, end),
    }
    return [math.prod((1 + rate) ** -times[at][n] for rate, at in discounts) for n in (0, 1)]


def merged(outcomes):
    """The same outcomes, with those that are equal but for rounding error made one."""
    first, mass = {}, defaultdict(float)
    for x, p in outcomes:
        mass[first.setdefault(tuple(round(v, 10) for v in x), x)] += p
        if len(mass) > MOST:
            raise TooMany
    return mass


class Cohort:
    """The lives of those who start with given shares by (k, state, duration)."""

    def __init__(self, chain, measures, start):
        self.chain, self.measures = chain, measures
        self.earned = cache(self._earned)
        self.lives = []  # Each is (probability, events): the start, and then the steps.
        for (k, state, duration), share in start.items():
            for p, steps in chain.paths(k, state, duration, share):
                self.lives.append((p, [(k, state), *((k, step) for step in steps)]))
                if len(self.lives) > MOST:
                    raise TooMany

    def _earned(self, first, event):
        """The probability of each tuple of amounts at an event, in a life begun at step `first`."""
        chain = self.chain

        def paid(term, draw):
            if isinstance(event, str):
                return at_start(term.call, chain, first, event, draw)
            begin, end = (chain.age(event[0] + n) - chain.age(first) for n in (0, 1))
            if end > term.horizon + SAME:
                return 0.0
            left, rest = in_step(term.call, chain, event, draw)
            early, late = weights(term.discounts, begin, end)
            return early * left + late * rest

        def amounts(draw):
            return tuple(sum(t.factor * paid(t, draw) for t in terms) for terms in self.measures)

        return merged(every_outcome(amounts))

    @cached_property
    def moments(self):
        """The means, the covariance matrix and the third central moments.

        On a given path the events draw independently, so each of the three adds up along it.
        """
        index = {e: n for n, e in enumerate({e: 0 for _, events in self.lives for e in events})}
        each = [moments_of(self.earned(*event)) for event in index]
        happens = np.zeros((len(self.lives), len(index)))
        for row, (_, events) in zip(happens, self.lives, strict=True):
            row[[index[event] for event in events]] = 1
        mean, covariance, third = (np.tensordot(happens, x, 1) for x in zip(*each, strict=True))
        p = np.array([p for p, _ in self.lives])
        off = mean - p @ mean
        return (
            p @ mean,
            np.tensordot(p, covariance + off[:, :, None] * off[:, None, :], 1),
            p @ (third + 3 * off * np.einsum("lmm->lm", covariance) + off**3),
        )

    def widest(self):
        """For each measure, a bound on how far a life can be from 0."""
        most = cache(lambda event: np.abs(list(self.earned(*event))).max(axis=0))
        return np.max([sum(map(most, events)) for _, events in self.lives], axis=0)

    def distribution(self):
        """The probability of each tuple of lifetime totals."""
        work = 0

        @cache
        def totals(events):
            if not events:
                return {(0.0,) * len(self.measures): 1.0}
            so_far, now = totals(events[:-1]), self.earned(*events[-1])
            nonlocal work
            work += len(so_far) * len(now)
            if work > 10 * MOST:
                raise TooMany
            return merged(
                (tuple(a + b for a, b in zip(x, y, strict=True)), p * q)
                for x, p in so_far.items()
                for y, q in now.items()
            )

        return merged(
            (x, p * q) for p, events in self.lives for x, q in totals(tuple(events)).items()
        )


def with_values_drawn_once(chain, measures, start):
    """The probability of each tuple of totals, where some calls have `draw="once"`.

    Each value that such a call was given is drawn before the life begins, and is then a number.
    """
    calls = {t.call for terms in measures for t in terms if t.call.arguments.get("draw") == "once"}
    given = {
        (call, key): value
        for call in calls
        for values in [call.arguments["values"]]
        for key, value in (values.items() if isinstance(values, dict) else [(None, values)])
    }
    random = {name: v for name, v in given.items() if isinstance(v, Bernoulli | Discrete)}
    listed = []
    for drawn in product(*(outcomes_of(value, chain, 0) for value in random.values())):
        numbers = given | {name: x for name, (x, _) in zip(random, drawn, strict=True)}
        fixed = {}
        for call in calls:
            values = {key: x for (own, key), x in numbers.items() if own is call}
            fixed[call] = Call(call.name, call.arguments | {"values": values.get(None, values)})
        plain = [[replace(t, call=fixed.get(t.call, t.call)) for t in terms] for terms in measures]
        share = math.prod(p for _, p in drawn)
        listed += [(x, share * p) for x, p in Cohort(chain, plain, start).distribution().items()]
    return merged(listed)


def moments_of(distribution):
    x, p = np.array(list(distribution)), np.array(list(distribution.values()))
    off = x - p @ x
    return p @ x, (off.T * p) @ off, p @ off**3
