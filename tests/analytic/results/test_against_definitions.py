"""Random models, rewards and starts give what the manual's definitions say that they must."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest
from enumerator import Bernoulli, Call, Chain, Cohort, Discrete, Term, TooMany
from scipy.spatial import KDTree

import mcwr
from mcwr import analytic, distributions, microsim, rewards

pytestmark = pytest.mark.filterwarnings("ignore::mcwr.ModelWarning")

PLAIN = 44  # In these first cases, each kind of reward comes first once under each last-age rule.
SEEDS = range(PLAIN + 28)  # The rest are rich in discounts and windows of durations.
POINTS = ["start", "mid", "end", "trapezoid"]
WINDOWED = ["occupancy", "value", "transition_value"]
RICH = [*WINDOWED, "value", "prevalence", "life_lost", "lost"]
TIMINGS = ["start", "mid", "end"]
RULES = ["close", "truncate", "drop", "open"]
KINDS = [
    *["occupancy", "value", "transitions", "transition_value", "initial_value", "entries"],
    *["exits", "episodes", "prevalence", "life_lost", "lost"],
]


class Generator:
    """Makes a random model, and random rewards and starts for it."""

    def __init__(self, seed, rules=RULES, rich=False):
        self.rng, self.rich = np.random.default_rng(seed), rich
        even = [self.pick([1.0, 1.0, 1.0, 2.0, 0.1, 1 / 3])] * 4
        steps = self.pick([even] * (5 if rich else 1) + [self.several([0.5, 1.0, 2.0, 5.0], 4)])
        self.n = self.pick([1, 2, 3, 3, 4])
        self.edges = (self.pick([0, 60]) + np.cumsum([0, *steps[: self.n]])).tolist()
        self.even = len(set(steps[: self.n])) == 1
        self.chain = self.model(
            ["H", "U", "V"][: self.pick([1, 2, 2, 2, 3])], ["D", "E"][: self.pick([1, 2])], rules
        )
        self.p = self.several([0.0, 0.1, 0.3, 0.8, 1.0], self.n)
        self.shares = {"a": self.several([0.1, 0.4], self.n), "b": self.several([0, 0.3], self.n)}
        if self.toss():
            self.shares["c"] = (1 - np.sum(list(self.shares.values()), axis=0)).tolist()

    def toss(self, p=0.5):
        return self.rng.random() < p

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def several(self, options, n):
        return [self.pick(options) for _ in range(n)]

    def subset(self, options):
        return [x for x in options if self.toss()] or [self.pick(options)]

    def sometimes(self, p, **makers):
        return {name: make() for name, make in makers.items() if self.toss(p)}

    def model(self, states, absorbing, rules):
        rule, durations, living = self.pick(rules), self.pick([1, 1, 1, 2, 3]), len(states)
        P = self.rng.uniform(0.1, 1, (self.n, durations, living, living + len(absorbing)))
        P[:-1, ..., living:] *= self.rng.random(P[:-1, ..., living:].shape) < 0.85
        if living == 3:
            P[..., 2, 0] = 0
        if rule == "open":  # So few survive that the paths soon become negligible.
            P[-1, ..., :living] *= [0.1, 0.005, 0.001][living - 1] / (10 if self.rich else 1)
        P /= P.sum(axis=-1, keepdims=True)
        steps = np.diff(self.edges)
        ax = (steps * self.several([0.1, 0.25, 0.5, 0.75], self.n)).tolist()
        ax = ax if self.toss(0.4) else None
        frame = self.edges[:-1], float(steps[-1]), states, absorbing, rule, ax
        return Chain(P.tolist(), *frame, longest=3 if self.rich else durations - 1)

    def window(self):
        ages = [*self.edges, self.edges[0] + 0.25]
        if self.chain.last_age == "open":
            ages.append(self.chain.age(self.n + 1))
        low, high = sorted(self.rng.choice(ages, 2, replace=False).tolist())
        return self.pick([(low, high), (low, None), (None, high)])

    def durations(self):
        """A window of durations, whose ends may cut a step."""
        steps = self.rng.choice([*range(self.chain.longest + 1), 1.5], 2, replace=False)
        low, high = sorted((steps * self.chain.step).tolist())
        return self.pick([(low, high), (low or high, None), (None, high)])

    def numbers(self, options):
        """A number, one for each age, or one for each of two age groups."""
        cut = self.pick([*self.edges[1:], self.edges[0] + 0.25])
        groups = {self.edges[0]: self.pick(options), f"{cut}+": self.pick(options)}
        return self.pick([self.pick(options), self.several(options, self.n), groups])

    def value(self, negative=True):
        options = [0.5, 1.0, 2.0, 3.0] + [-1.0] * negative
        pairs = [[0.25, 0.75], [0.5, 0.5], [0.9, 0.1]]
        p = self.pick([self.pick(pairs), self.several(pairs, self.n)])
        random = Discrete(self.rng.choice(options, 2, replace=False).tolist(), p)
        return self.pick([self.numbers(options), Bernoulli(self.numbers([0.2, 0.7])), random])

    def values(self, chain, negative=True):
        shared = self.value(negative)
        if self.toss(0.25) and not isinstance(shared, dict):
            return shared
        return {state: self.value(negative) for state in self.subset(chain.states)}

    def call(self, chain, kind=None, depth=0):
        kinds = RICH if self.rich and self.toss(0.8) else KINDS
        kind = kind or self.pick(kinds if depth < (1 if self.rich else 2) else kinds[:-2])
        everywhere = chain.states + chain.absorbing
        moves = self.subset([(i, j) for i in chain.states for j in everywhere])
        cells = [self.several([0, 1, 1], len(chain.states)) for _ in range(self.n)]
        given = self.sometimes(0.3, ages=self.window)
        if kind in ("occupancy", "value", "prevalence", "life_lost") and self.toss(0.7):
            given["timing"] = self.pick(TIMINGS)
        if kind in ("occupancy", "value", "episodes") and self.toss(0.35):
            given["cells"] = cells
        if kind in WINDOWED and self.rich and self.even and self.toss(0.8):
            given["durations"] = self.durations()
        if kind in ("episodes", "exits") or (kind == "occupancy" and self.toss(0.8)):
            given["states"] = self.subset(chain.states)
        if kind in ("life_lost", "lost") and self.toss():
            given["causes"] = self.subset(chain.absorbing)
        match kind:
            case "value":
                given["partial"] = self.pick(
                    ["fraction", "chance"] * (1 if self.rich else 2) + ["poisson"]
                )
                given["moves"] = self.pick(["split", "origin"])
                given["values"] = self.values(chain, negative=given["partial"] != "poisson")
                halves = given.get("timing", "mid") == "mid"
                if halves and given["partial"] != "fraction":  # It is refused, as tested below.
                    given.pop("durations", None)
            case "initial_value":
                given["values"] = self.values(chain)
            case "transitions":
                given["moves"] = moves
            case "transition_value":
                given["values"] = {move: self.value() for move in moves}
            case "entries":
                given["states"] = self.subset(everywhere)
            case "prevalence":
                given["partial"] = self.pick(["fraction", "chance"])
                given["shares"] = self.pick([self.p, [1 - p for p in self.p]])
                if self.toss():
                    levels = self.subset(list(self.shares))
                    weights = {level: self.numbers([0.25, 0.5, 2.0]) for level in levels}
                    given |= {"shares": self.shares, "levels": self.pick([levels, weights])}
            case "life_lost" | "lost":
                # A standard must cover every age at which someone can die.
                rules = ["open"] if chain.last_age == "open" else RULES
                other = self.model(self.pick([chain.states, ["H"]]), ["D"], rules)
                listed = {self.edges[0] - 1: 30.0, self.edges[0] + 0.75: 20.0, 100: 2.0}
                fixed = [self.several([2.0, 4.5, 7.0], self.n), listed]
                standard = self.pick([None, other, *fixed * (kind == "life_lost")])
                if standard is not None:
                    given["standard"] = standard
                if isinstance(standard, list | dict):
                    given.pop("timing", None)
                if kind == "lost":
                    inner = other if standard else chain
                    given["reward"] = self.measure(
                        [self.call(inner, depth=depth + 1) for _ in range(self.pick([1, 1, 2]))]
                    )
        return Call(kind, given)

    def modified(self, terms):
        # A reward that is discounted twice must be so at the same point.
        points = sorted({at for t in terms for _, at in t.discounts})
        if len(points) < 2 and self.toss(0.6 if self.rich else 0.2):
            at = self.pick(points or [*POINTS, "trapezoid"]) if self.rich else "start"
            discount = self.pick([0.03, 0.25, 1.0]), at
            terms = [replace(t, discounts=(*t.discounts, discount)) for t in terms]
        if self.toss(0.2):
            time = self.pick([0.3, 1, 2, 3, 4, 7])
            terms = [replace(t, horizon=min(t.horizon, time)) for t in terms]
        return terms

    def measure(self, calls):
        factors = [1, 1, 1, -1, 2, 0.5]
        terms = [self.modified([Term(call, self.pick(factors))])[0] for call in calls]
        return self.modified(terms) if len(terms) > 1 else terms

    def measures(self, first):
        """Three measures made of the same two or three calls, so that they share draws."""
        calls = [self.call(self.chain, first)]
        for _ in range(self.pick([1, 1, 2])):
            again = calls[0].name if calls[0].name == "prevalence" or self.toss(0.15) else None
            calls.append(self.call(self.chain, again))
        sets = [calls[:1], self.several(calls[1:], 1), self.several(calls, self.pick([2, 3]))]
        return [self.measure(chosen) for chosen in sets]

    def start(self):
        states, ages = self.chain.states, self.chain.ages

        def shares(options):
            chosen = self.subset(options)
            return dict(zip(chosen, self.rng.dirichlet([3] * len(chosen)).tolist(), strict=True))

        if self.toss(0.25):
            return {"start": shares([(age, state) for age in ages for state in states])}
        start = self.pick([None, self.pick(states), "stable", shares(states)])
        return {"start": start, **self.sometimes(0.3, start_age=lambda: self.pick(ages))}


def translate(given, made):
    """The mcwr object for one of the enumerator's. `made` holds the reward of each call."""
    match given:
        case Chain(P, ages, step, states, absorbing, rule, ax):
            frame = {"ages": ages, "step": step, "states": states, "absorbing": absorbing}
            if len(P[0]) == 1:
                return mcwr.Model(np.array(P)[:, 0], **frame, last_age=rule, ax=ax)
            model = mcwr.from_durations(P, **frame, last_age=rule)
            return model if ax is None else model.replace(ax=ax)
        case Bernoulli(p):
            return distributions.Bernoulli(p)
        case Discrete(values, probabilities):
            return distributions.Discrete(values, probabilities)
        case Call(name, arguments):
            if given not in made:
                made[given] = getattr(rewards, name)(**translate(arguments, made))
            return made[given]
        case Term(call, factor, discounts, horizon):
            reward = translate(call, made) if factor == 1 else factor * translate(call, made)
            for rate, at in discounts:
                reward = reward.discounted(rate, at=at)
            return reward if horizon == math.inf else reward.horizon(horizon)
        case [Term() as first, *rest]:
            # What all the terms have in common is applied to their sum.
            terms = [first, *rest]
            last = first.discounts[-1:]
            shared = last if all(t.discounts[-1:] == last for t in rest) else ()
            horizon = max(t.horizon for t in terms)
            total = None
            for t in terms:
                own = t.discounts[: len(t.discounts) - len(shared)]
                until = math.inf if t.horizon == horizon else t.horizon
                part = translate(Term(t.call, abs(t.factor), own, until), made)
                if total is None:
                    total = part if t.factor > 0 else -part
                else:
                    total = total + part if t.factor > 0 else total - part
            total = total.discounted(*shared[0]) if shared else total
            return total if horizon == math.inf else total.horizon(horizon)
        case dict():
            return {key: translate(x, made) for key, x in given.items()}
    return given


@dataclass
class Case:
    chain: Chain
    terms: list
    start: dict

    def __post_init__(self):
        chain = self.chain
        self.cohort = Cohort(chain, self.terms, chain.start(**self.start))
        self.expected = self.cohort.moments
        self.by_age = {
            (age, state): Cohort(chain, self.terms, {(k, state, 0): 1.0}).moments
            for k, age in enumerate(chain.ages)
            for state in chain.states
        }
        self.model = translate(chain, {})
        self.measures = translate(dict(zip("xyz", self.terms, strict=False)), {})
        self.distribution = cache(self._distribution)

    def _distribution(self, names):
        terms = [self.terms["xyz".index(name)] for name in names]
        try:
            return Cohort(self.chain, terms, self.chain.start(**self.start)).distribution()
        except TooMany:
            return None


@cache
def case(seed):
    """The first case from this seed that is small enough to list."""
    rich = seed >= PLAIN
    kinds = RICH if rich else KINDS
    for attempt in range(100):
        make = Generator([seed, attempt], [RULES[seed % len(RULES)]], rich)
        terms = make.measures(kinds[seed % len(kinds)])
        if rich:  # Each of these kinds comes first once at each point of discounting.
            at = POINTS[seed // len(RICH) % len(POINTS)]
            terms[0] = [replace(terms[0][0], discounts=((0.25, at),))]
        try:
            return Case(make.chain, terms, make.start())
        except TooMany:
            continue
    raise AssertionError(f"Seed {seed} gives no small case.")


def agree(found, expected):
    np.testing.assert_allclose(np.asarray(found, float), expected, rtol=1e-8, atol=1e-8)


def check_summary(c):
    found = analytic.summary(c.model, c.measures, **c.start)
    mean, covariance, third = c.expected
    agree(found.mean, mean)
    agree(found.variance, np.diag(covariance))
    agree(found.covariance, covariance)
    agree(found.central_moment(3), third)


def check_moments(c):
    found = analytic.moments(c.model, c.measures)
    mean, covariance, third = (np.array(x) for x in zip(*c.by_age.values(), strict=True))
    cells = list(c.by_age)
    agree(found.mean.loc[cells], mean)
    agree(found.variance.loc[cells], np.einsum("cmm->cm", covariance))
    agree(found.central_moment(3).loc[cells], third)
    for a, b in zip(*np.triu_indices(len(c.terms), 1), strict=True):
        agree(found.covariance("xyz"[a], "xyz"[b]).loc[cells], covariance[:, a, b])


def check_batch(c):
    """The stack holds the case's probabilities second, after those of the model that is passed."""
    P = np.array(c.chain.P)
    other = P * np.linspace(0.7, 1, P.shape[-1])
    other /= other.sum(axis=-1, keepdims=True)
    model = translate(replace(c.chain, P=other.tolist()), {})
    found = analytic.batch_moments(model, [model.P, c.model.P], c.measures)
    mean, covariance, third = (np.array(x) for x in zip(*c.by_age.values(), strict=True))
    variance = np.einsum("cmm->cm", covariance)

    def second(statistic):
        return statistic[1].reshape(len(c.terms), -1).T

    agree(second(found.mean), mean)
    agree(second(found.variance), variance)
    varies = variance > 1e-9
    agree(second(found.skewness * found.sd**3)[varies], third[varies])


def nearest(points, expected):
    """For each point, the number of the enumerated outcome that it is, or -1 if there is none."""
    distance, index = KDTree(list(expected)).query(points)
    return np.where(distance < 1e-7, index, -1)


def same_distribution(points, probabilities, expected):
    """Outcomes that are nearly equal are pooled, on both sides, before they are compared."""
    both = np.vstack([points, list(expected)])
    pool = [min(near) for near in KDTree(both).query_ball_point(both, 1e-7)]
    difference = np.bincount(pool, [*probabilities, *(-p for p in expected.values())])
    np.testing.assert_allclose(difference, 0, atol=1e-9)


def check_distribution(c):
    compared = 0
    for name, reward in c.measures.items():
        if (expected := c.distribution(name)) is None:
            continue
        try:
            found = analytic.distribution(c.model, reward, **c.start)
        except mcwr.InputError as error:
            if not may_be_refused(c, name, error):
                raise
            continue
        same_distribution(found.values[:, None], found.probabilities, expected)
        compared += 1
    return compared


def check_joint(c):
    compared = 0
    for pair in [("x", "y"), ("z", "x")][: len(c.terms) - 1]:
        if (expected := c.distribution(pair)) is None:
            continue
        try:
            found = analytic.joint(c.model, c.measures, pair=pair, **c.start).to_frame()
        except mcwr.InputError as error:
            if not may_be_refused(c, pair, error):
                raise
            continue
        same_distribution(found[list(pair)].to_numpy(), found["probability"], expected)
        compared += 1
    return compared


def calls_in(terms):
    """Each term, with those inside losses."""
    for term in terms:
        yield term
        yield from calls_in(term.call.arguments.get("reward", []))


def may_be_refused(c, names, error):
    terms = [t for name in names for t in calls_in(c.terms["xyz".index(name)])]
    return "grid" in str(error) and any(t.discounts for t in terms)


def check_lives(c, seed=0, n=4_000):
    lives = microsim.lives(c.model, c.measures, n=n, seed=seed, **c.start)
    for names in ["".join(c.measures), *c.measures]:
        if (expected := c.distribution(names)) is not None:
            points = lives[list(names)].to_numpy()
            assert not len(points[nearest(points, expected) < 0]), "Some lives are impossible."
            if len(names) > 1:
                break
    # Bernstein's bound, which a right mean breaks with a probability under 1e-7.
    mean, covariance, _ = c.expected
    level, widest = math.log(2 / 1e-7), c.cohort.widest() + np.abs(mean)
    bound = np.sqrt(2 * level * np.diag(covariance) / n) + 2 * level * widest / (3 * n)
    assert np.all(np.abs(lives.mean().to_numpy() - mean) <= bound + 1e-9)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("check", [check_summary, check_moments, check_batch])
def test_exact_moments_follow_the_definitions(check, seed):
    check(case(seed))


@pytest.mark.parametrize("check", [check_distribution, check_joint])
def test_exact_distributions_follow_the_definitions(check):
    compared = 0
    seeds = SEEDS[: PLAIN + len(RICH)]  # The distributions of discounted rewards are slow.
    for seed in seeds:
        print("seed", seed)
        compared += check(case(seed))
    assert compared > 1.5 * len(seeds)


@pytest.mark.parametrize("seed", SEEDS)
def test_simulated_lives_are_possible_and_have_the_right_means(seed):
    check_lives(case(seed), seed)


@pytest.mark.parametrize("partial", ["chance", "poisson"])
def test_partial_is_refused_where_a_window_of_durations_divides_a_stay(partial):
    chain = Chain([[[[1.0, 0.0]]]], [0], 1.0, ["U"], ["D"], "truncate")
    call = Call("value", {"values": 1.0, "partial": partial, "durations": (0, 1)})
    with pytest.raises(mcwr.InputError, match="partial='fraction'"):
        check_summary(Case(chain, [[Term(call)]], {}))


def sets_of_measures(make):
    """For each function that gives several measures, those measures and what they must be."""
    chain = make.chain
    timing, partial = make.pick(TIMINGS), make.pick(["fraction", "chance"])
    sets = {state: [state] for state in chain.states} | {"total": chain.states}
    yield (
        rewards.by_state(translate(chain, {}), timing=timing),
        {n: [Term(Call("occupancy", {"states": s, "timing": timing}))] for n, s in sets.items()},
    )
    options = {"shares": make.shares, "timing": timing, "partial": partial}
    groups = rewards.groupings(**options, ordinal=make.toss())
    yield (
        groups,
        {n: [Term(Call("prevalence", {**options, "levels": n.split("+")}))] for n in groups},
    )
    causes, disability = make.subset(chain.absorbing), Term(make.call(chain, "prevalence"), 0.2)
    lost = Term(Call("life_lost", {"causes": causes}))
    yield (
        rewards.daly(causes, translate(disability, {})),
        {"YLL": [lost], "YLD": [disability], "DALY": [lost, disability]},
    )


@pytest.mark.parametrize("seed", range(8))
def test_sets_of_measures_follow_the_definitions(seed):
    make = Generator(seed)
    chain, start = make.chain, make.start()
    for measures, terms in sets_of_measures(make):
        assert list(measures) == list(terms)
        found = analytic.summary(translate(chain, {}), measures, **start)
        mean, covariance, third = Cohort(chain, list(terms.values()), chain.start(**start)).moments
        agree(found.mean, mean)
        agree(found.covariance, covariance)
        agree(found.central_moment(3), third)


def combinations(term, settings):
    """What a term's points of discounting, and its window of durations, are used with."""
    name, given = term.call.name, term.call.arguments
    points = [("at", at) for _, at in term.discounts]
    present = {
        "cells": "cells" in given,
        "ages": "ages" in given,
        "horizon": term.horizon < math.inf,
        "random": any(kind in repr(given.get("values")) for kind in ["Bernoulli", "Discrete"]),
        "twice": len(points) > 1,
    }
    others = [name, *settings, *points, *(key for key, is_present in present.items() if is_present)]
    others += [
        given[key] for key in ["timing", "partial", "moves"] if isinstance(given.get(key), str)
    ]
    for feature in points + ["window"] * ("durations" in given):
        yield from ((feature, other) for other in others)


def features(c):
    chain, start = c.chain, c.start["start"]
    yield chain.last_age
    mixed = isinstance(start, dict) and len({k[0] for k in start if isinstance(k, tuple)}) > 1
    yield "mixed ages" if mixed else "stable" if start == "stable" else type(start)
    terms = [t for measure in c.terms for t in calls_in(measure)]
    prevalences = {t.call for t in terms if t.call.name == "prevalence"}
    present = {
        "start_age": "start_age" in c.start,
        "uneven steps": np.ptp([chain.length(k) for k in range(len(chain.ages))]) > 0.1,
        "ax": chain.ax is not None,
        "several causes": len(chain.absorbing) > 1,
        "durations": len(chain.P[0]) > 1,
        "discount": any(t.discounts for t in terms),
        "horizon": any(t.horizon < math.inf for t in terms),
        "difference": any(t.factor < 0 for t in c.terms[2]),
        "shared health": len({repr(p.arguments["shares"]) for p in prevalences}) < len(prevalences),
    }
    yield from (name for name, is_present in present.items() if is_present)
    settings = [
        chain.last_age,
        *["stable"] * (start == "stable"),
        *(name for name in ["ax", "durations", "uneven steps"] if present[name]),
    ]
    outer = [t for measure in c.terms for t in measure]
    for term in terms:
        yield from combinations(term, settings + ["in a loss"] * (term not in outer))
        name = term.call.name
        yield name
        default = {"timing": "start" if name == "life_lost" else "mid"}
        for key, x in (default | term.call.arguments).items():
            yield from [(name, key), (name, x) if isinstance(x, str) else (name, key, type(x))]


def test_the_cases_cover_every_kind_of_reward_and_rule():
    composed = {"by_population", "by_state", "groupings", "daly"}
    assert set(rewards.__all__) == {*KINDS, "Reward", *composed}
    wanted = {
        *KINDS,
        *RULES,
        *["stable", "mixed ages", str, dict, type(None), "start_age"],
        *["uneven steps", "ax", "several causes", "durations"],
        *["discount", "horizon", "difference", "shared health"],
        *[(kind, timing) for kind in ["occupancy", "value", "prevalence"] for timing in TIMINGS],
        *[(kind, "ages") for kind in KINDS],
        *[(kind, "cells") for kind in ["occupancy", "value", "episodes"]],
        *[("value", option) for option in ["fraction", "chance", "poisson", "split", "origin"]],
        *[("prevalence", partial) for partial in ["fraction", "chance"]],
        *[("prevalence", "levels", kind) for kind in [list, dict]],
        *[("life_lost", "standard", kind) for kind in [Chain, list, dict]],
        ("lost", "standard"),
    }
    anything = [
        *[*RULES, *TIMINGS, *WINDOWED, "fraction", "chance", "poisson", "split", "origin"],
        *["random", "cells", "ages", "horizon", "stable", "ax", "durations", "in a loss"],
    ]
    points = [("at", at) for at in POINTS]
    wanted |= {("window", other) for other in anything + points}
    wanted |= {(point, other) for point in points for other in [*RULES, *RICH, "horizon"]}
    wanted |= {(("at", "trapezoid"), x) for x in [*anything, "uneven steps", "twice"]}
    assert not (
        missing := wanted - {feature for seed in SEEDS for feature in features(case(seed))}
    ), missing
