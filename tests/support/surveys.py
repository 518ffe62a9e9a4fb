"""Surveys drawn with plain numpy from a known truth, one kind for each source of uncertainty.

Each takes a generator and the number of draws, and returns the true expected steps begun in "U"
(in continuous time, the time there) with mcwr's estimate, standard error and interval from that
survey.
"""

from functools import partial

import numpy as np
from scipy.linalg import expm

import mcwr
from mcwr import analytic, rewards

AGES = np.arange(12)
FRAME = {"ages": AGES, "states": ["H", "U"], "last_age": "truncate"}
ILL = {"ill": rewards.occupancy("U", timing="start")}
CONSTANT = np.array([[0.8, 0.15, 0.05], [0.25, 0.6, 0.15]])
# Intercepts and slopes [from, to, power of age] of the log odds against staying.
LOGITS = np.array([[[0, 0], [-2, 0.08], [-3.2, 0.1]], [[-0.8, -0.05], [0, 0], [-1.8, 0.08]]])
DESIGN = np.stack([np.ones(len(AGES)), AGES], axis=1)
QX = 0.03 + 0.01 * AGES
GROUPS, SHARES, PEOPLE = [0, 4, 8], np.array([0.15, 0.25, 0.4]), np.array([400, 300, 200])


def softmax(logits):
    return np.exp(logits) / np.exp(logits).sum(axis=-1, keepdims=True)


BY_AGE = softmax(np.einsum("ak,ijk->aij", DESIGN, LOGITS))


def steps_ill(P, start):
    """Every living state but the first is ill."""
    alive, total = np.array(start, dtype=float), 0.0
    for row in np.broadcast_to(P, (len(AGES), *P.shape[-2:])):
        total, alive = total + alive[1:].sum(), alive @ row[:, :-1]
    return total


def shares_of(counts):
    return counts / counts.sum(axis=-1, keepdims=True)


def interval(rng, draws, model, measures=ILL, **source):
    drawn = {"draws": draws, "seed": int(rng.integers(2**32))} if draws else {}
    return analytic.uncertainty(model, measures, **source, **drawn).to_frame().iloc[0, 2:].tolist()


def follow(rng, P, people):
    """The counts [person, from, to] of the transitions of people who start healthy."""
    counts, state = np.zeros((people, *P.shape)), np.zeros(people, dtype=int)
    for _ in AGES:
        who = np.flatnonzero(state < len(P))
        to = (rng.random((len(who), 1)) > P.cumsum(axis=1)[state[who], :-1]).sum(axis=1)
        counts[who, state[who], to] += 1
        state[who] = to
    return counts


def fitted(counts, origin):
    """A multinomial logit by Newton's method: the destinations, coefficients and covariance."""
    free, beta = [to for to in range(3) if to != origin], np.zeros((3, 2))
    for _ in range(12):
        p, n = softmax(DESIGN @ beta.T)[:, free], counts.sum(axis=1)
        weight = n[:, None, None] * (p[:, :, None] * (np.eye(2) - p[:, None]))
        covariance = np.linalg.inv(
            np.einsum("aij,ak,al->ikjl", weight, DESIGN, DESIGN).reshape(4, 4)
        )
        score = (counts[:, free] - n[:, None] * p).T @ DESIGN
        beta[free] += (covariance @ score.ravel()).reshape(2, 2)
    return free, beta[free], covariance


def coefficients(rng, draws, method):
    counts, lines, covariance = rng.multinomial(200, BY_AGE), {}, np.zeros((8, 8))
    for origin, block in enumerate((np.s_[:4, :4], np.s_[4:, 4:])):
        free, beta, covariance[block] = fitted(counts[:, origin], origin)
        lines |= {("HU"[origin], "HUD"[to]): line for to, line in zip(free, beta, strict=True)}
    fit = mcwr.Logits(lines, covariance=covariance, **FRAME)
    return steps_ill(BY_AGE, [1, 0]), *interval(
        rng, draws * (method == "draws"), fit, method=method
    )


def bootstrap(rng, draws):
    counts = follow(rng, CONSTANT, 400)
    weights = np.vstack([np.ones(400), rng.multinomial(400, np.full(400, 1 / 400), draws)])
    best, *others = (mcwr.Model(P, **FRAME) for P in shares_of(np.tensordot(weights, counts, 1)))
    return steps_ill(CONSTANT, [1, 0]), *interval(rng, 0, best, bootstrap=others)


def by_age(rng, draws):
    model = mcwr.Model(shares_of(rng.multinomial([300, 150], BY_AGE)), **FRAME)
    found = interval(rng, draws, model, sample_size={"H": 300, "U": 150}, pooled=False)
    return steps_ill(BY_AGE, [1, 0]), *found


def pooled(rng, draws):
    counts = follow(rng, CONSTANT, 400).sum(axis=0)
    model, sizes = mcwr.Model(shares_of(counts), **FRAME), counts.sum(axis=1)
    found = interval(rng, draws, model, sample_size={"H": sizes[0], "U": sizes[1]}, pooled=True)
    return steps_ill(CONSTANT, [1, 0]), *found


def durations(rng, draws):
    # Healthy, and ill for 0, 1 and 2 or more steps; then dead.
    P = np.array(
        [
            [0.8, 0.15, 0, 0, 0.05],
            [0.4, 0, 0.5, 0, 0.1],
            [0.2, 0, 0, 0.65, 0.15],
            [0.1, 0, 0, 0.7, 0.2],
        ]
    )
    counts = follow(rng, P, 400).sum(axis=0)
    model = mcwr.Model(shares_of(counts), durations=[1, 3], **FRAME)
    sizes = {"H": counts[0].sum(), "U": counts[1:].sum()}
    return steps_ill(P, [1, 0, 0, 0]), *interval(rng, draws, model, sample_size=sizes, pooled=True)


def prevalence_start(rng, draws):
    share = rng.binomial(400, 0.3) / 400
    model = mcwr.Model(BY_AGE, prevalence=[[1 - share, share]] * len(AGES), **FRAME)
    return steps_ill(BY_AGE, [0.7, 0.3]), *interval(rng, draws, model, sample_size=400)


def prevalence(rng, draws, form):
    table = mcwr.from_life_table(AGES, qx=QX, last_age="truncate")
    alive = np.append(1, np.cumprod(1 - QX)[:-1])
    p, people = (
        mcwr.ByAge(GROUPS, rng.binomial(PEOPLE, SHARES) / PEOPLE),
        mcwr.ByAge(GROUPS, PEOPLE),
    )
    if form == "sullivan":
        row = analytic.sullivan(table, p, sample_size=people).to_frame().iloc[0]
        mean, error = row["with_condition"], row["parameter_se"]
        lived = alive * (1 - QX / 2)
        return lived @ SHARES.repeat(4), mean, error, mean - 1.96 * error, mean + 1.96 * error
    if form == "reward":
        model, measures = table, rewards.prevalence(p, timing="start")
    else:
        # The sizes are not labelled, so the age groups must be found in the model.
        model = mcwr.from_prevalence(table, {"H": mcwr.ByAge(GROUPS, 1 - p.values), "U": p})
        measures, people = ILL, PEOPLE.repeat(4)
    return alive @ SHARES.repeat(4), *interval(rng, draws, model, measures, sample_size=people)


def exposure(rng, draws):
    """Exact event times of 300 people who start healthy, and rates as events over person-time."""
    rates, end = np.array([[0, 0.15, 0.05], [0.25, 0, 0.15]]), len(AGES)
    events, time = np.zeros((2, 3)), np.zeros(2)
    for _ in range(300):
        age, state = 0.0, 0
        while state < 2 and age < end:
            waits = rng.exponential(1 / rates[state].clip(1e-300))
            time[state] += min(waits.min(), end - age)
            age += waits.min()
            events[state, waits.argmin()] += age < end
            state = waits.argmin()
    found = {("HU"[i], "HUD"[j]): events[i, j] / time[i] for i, j in np.argwhere(rates)}
    model = mcwr.from_rates(found, step=end, **FRAME | {"ages": [0]}, time="continuous")
    Q = rates[:, :2] - np.diag(rates.sum(axis=1))
    truth = np.linalg.solve(Q, expm(Q * end) - np.eye(2))[0, 1]
    size = dict(zip("HU", time, strict=True))
    return truth, *interval(rng, draws, model, rewards.occupancy("U"), sample_size=size)


CLOSED_FORMS = {
    "coefficients, delta method": partial(coefficients, method="delta"),
    "Sullivan's standard error": partial(prevalence, form="sullivan"),
}
RESAMPLED = {
    "coefficients, draws": partial(coefficients, method="draws"),
    "bootstrap models": bootstrap,
    "prevalence in a reward": partial(prevalence, form="reward"),
    "`from_prevalence`": partial(prevalence, form="model"),
    "a prevalence start": prevalence_start,
    "transitions by age": by_age,
    "pooled transitions": pooled,
    "pooled transitions by duration": durations,
    "events and person-time": exposure,
}


def coverage(survey, surveys, draws, seed):
    """The share of 95% intervals that hold the truth, and the stated over the real error."""
    rng = np.random.default_rng(seed)
    truth, estimate, error, lower, upper = np.array([survey(rng, draws) for _ in range(surveys)]).T
    ratio = np.sqrt(np.mean(error**2) / np.mean((estimate - truth) ** 2))
    return np.mean((lower <= truth) & (truth <= upper)), ratio


def expected_coverage(draws):
    """The probability that one more draw falls between the 2.5% and 97.5% points of `draws`."""
    return 0.95 * (draws - 1) / (draws + 1)
