"""Mixtures against a list of every life, and in continuous time against closed forms."""

import itertools

import numpy as np
import pytest

import mcwr
from mcwr import InputError, analytic, rewards

AGES, LABELS = [60, 61, 62, 63], ("low", "high")
RNG = np.random.default_rng(17)
P = {label: RNG.dirichlet([4, 2, 1], (4, 2)) for label in LABELS}
OTHER = {label: RNG.dirichlet([4, 2, 1], (4, 2)) for label in LABELS}
SHARES, STARTS = {"low": 0.3, "high": 0.7}, {"low": (0.6, 0.4), "high": (0.9, 0.1)}
WORTH = {"low": 2.0, "high": 3.0}
H, U = rewards.occupancy("H"), rewards.occupancy("U")
MEASURES = {"h": H, "cost": rewards.by_population({k: WORTH[k] * U for k in LABELS})}


def mixed(P=P, shares=SHARES):
    models = {
        k: mcwr.Model(P[k], ages=AGES, states=["H", "U"], last_age="truncate") for k in LABELS
    }
    starts = {k: dict(zip("HU", STARTS[k], strict=True)) for k in LABELS}
    return mcwr.mixture(models, shares, starts=starts)


def lives(P=P, shares=SHARES, first=0):
    """Rows of probability, population, state at step `first`, and the two measures from then."""
    rows = []
    for g, label in enumerate(LABELS):
        for path in itertools.product((0, 1), *[range(3)] * 4):
            chance, time = shares[label] * STARTS[label][path[0]], np.zeros(3)
            for t, (i, j) in enumerate(itertools.pairwise(path)):
                chance *= j == 2 if i == 2 else P[label][t, i, j]
                np.add.at(time, [i, j], 0.5 * (t >= first))
            if chance:
                rows.append((chance, g, path[first], time[0], WORTH[label] * time[1]))
    return np.array(rows)


def statistics(rows):
    weights, values = rows[:, 0] / rows[:, 0].sum(), rows[:, 3:]
    d = values - weights @ values
    variance = weights @ d**2
    return {
        "mean": weights @ values,
        "variance": variance,
        "skewness": weights @ d**3 / variance**1.5,
        "covariance": weights @ d.prod(axis=1),
    }


def test_moments_and_their_splits():
    rows, found = lives(), analytic.summary(mixed(), MEASURES)
    whole, parts = statistics(rows), [statistics(rows[rows[:, 1] == g]) for g in (0, 1)]
    for name in ("mean", "variance", "skewness"):
        assert getattr(found, name).tolist() == pytest.approx(whole[name])
        assert found.by_population[name].tolist() == pytest.approx(
            [*parts[0][name], *parts[1][name]]
        )
    gap = parts[0]["mean"] - parts[1]["mean"]
    split = found.variance_components
    assert split["between_populations"].tolist() == pytest.approx(0.21 * gap**2)
    assert split["within_populations"].tolist() == pytest.approx(whole["variance"] - 0.21 * gap**2)
    assert found.covariance_components.iloc[0, :2].tolist() == pytest.approx(
        [whole["covariance"], 0.21 * gap.prod()]
    )
    by_start = [statistics(rows[rows[:, 2] == state])["mean"] for state in (0, 1)]
    between = 0.81 * 0.19 * (by_start[0] - by_start[1]) ** 2
    assert split["between_groups"].tolist() == pytest.approx(between)


def test_the_joint_distribution_and_theils_index():
    rows, found = lives(), analytic.joint(mixed(), MEASURES)
    for h, cost, probability in found.to_frame().to_numpy():
        assert probability == pytest.approx(rows[(rows[:, 3:] == (h, cost)).all(axis=1), 0].sum())
    assert found.to_frame()["probability"].sum() == pytest.approx(1)

    def theil(weights, x):
        x = x / np.average(x, weights=weights)
        return np.average(x * np.log(np.where(x > 0, x, 1)), weights=weights)

    for values, split in (
        (rows[:, 4], found.margin("cost").theil_components),
        (rows[:, 4], analytic.distribution(mixed(), MEASURES["cost"]).theil_components),
        (rows[:, 3] + rows[:, 4], found.total.theil_components),
    ):
        groups = [rows[:, 1] == g for g in (0, 1)]
        within = sum(rows[g, 0] @ values[g] * theil(rows[g, 0], values[g]) for g in groups)
        assert split["theil"] == pytest.approx(theil(rows[:, 0], values))
        assert split["within_populations"] == pytest.approx(within / (rows[:, 0] @ values))


def test_results_by_age_are_those_of_the_survivors():
    rows, by_age = lives(first=2), analytic.moments(mixed(), MEASURES)
    for state, name in enumerate("HU"):
        expected = statistics(rows[rows[:, 2] == state])
        for statistic in ("mean", "variance", "skewness"):
            found = getattr(by_age, statistic).loc[(62, name)].tolist()
            assert found == pytest.approx(expected[statistic])
        assert by_age.covariance("h", "cost")[62, name] == pytest.approx(expected["covariance"])
    alive = [rows[(rows[:, 1] == g) & (rows[:, 2] < 2), 0].sum() for g in (0, 1)]
    mix = analytic.summary(mixed()).composition.query("age == 62")
    assert mix["survivors"].tolist() == pytest.approx(alive)
    assert mix["share"].tolist() == pytest.approx(np.array(alive) / sum(alive))
    course, whole = analytic.life_course(mixed(), "U"), lives()
    ill = course.prevalence.query("age == 62 and state == 'U'")["survivors"].item()
    assert ill == pytest.approx(rows[rows[:, 2] == 1, 0].sum())
    assert course.risk == pytest.approx(whole[whole[:, 4] > 0, 0].sum())
    stock = analytic.joint(mixed(), MEASURES).survivors().query("age == 62 and state == 'U'")
    assert stock["survivors"].sum() == pytest.approx(ill)


def test_a_later_start_keeps_the_shares_and_says_so():
    found = analytic.summary(mixed(), H, start="H", start_age=63)
    expected = sum(SHARES[k] * (0.5 + 0.5 * P[k][3, 0, 0]) for k in LABELS)
    assert found.mean.item() == pytest.approx(expected)
    notes = " ".join(found.conventions.notes)
    assert "those at the cohort's start" in notes and "own starts are not used" in notes


@pytest.mark.parametrize("statistic", ["mean", "variance", "skewness", "covariance"])
def test_derivatives_and_decompositions(statistic):
    def value(P=P, shares=SHARES):
        return np.atleast_1d(statistics(lives(P, shares))[statistic])[-1]

    def nudged(h):
        change = np.zeros((4, 2, 3))
        change[1, 0] = -h, h, 0
        return P | {"high": P["high"] + change}

    table = analytic.sensitivity(mixed(), MEASURES).to_frame()
    table = table[(table["statistic"] == statistic) & table["measure"].str.endswith("cost")]
    table = table[table["population"] == "high"].set_index(["parameter", "age", "from", "to"])
    slopes = table["derivative"].to_dict()
    by_hand = (value(nudged(1e-6)) - value(nudged(-1e-6))) / 2e-6
    assert slopes["transition", 61, "H", "U"] == pytest.approx(by_hand, rel=1e-5)
    up, down = (value(shares={"low": 0.3 - h, "high": 0.7 + h}) for h in (1e-6, -1e-6))
    assert slopes["share", 60, "", ""] == pytest.approx((up - down) / 2e-6, rel=1e-5)

    reward = [*MEASURES.values()] if statistic == "covariance" else MEASURES["cost"]
    halves = dict.fromkeys(LABELS, 0.5)
    found = analytic.decompose(mixed(), mixed(OTHER, halves), reward, statistic=statistic)
    assert found.by_component.sum() == pytest.approx(value(OTHER, halves) - value())
    only = analytic.decompose(mixed(), mixed(P, halves), reward, statistic=statistic)
    assert only.by_component["composition"] == pytest.approx(value(P, halves) - value())


def test_two_exponential_lives_in_continuous_time():
    rates, shares = np.array([0.1, 0.25]), np.array([0.3, 0.7])

    def of(rates):
        models = [mcwr.from_rates([[0, r]], states="alive", time="continuous") for r in rates]
        return mcwr.mixture(dict(zip(LABELS, models, strict=True)), SHARES)

    both, life, mean = of(rates), rewards.occupancy(), shares @ (1 / rates)
    variance = shares @ (2 / rates**2) - mean**2
    assert analytic.summary(both, life).variance.item() == pytest.approx(variance)
    found = analytic.distribution(both, life)
    median = found.quantile(0.5)
    lower, upper = (shares @ np.exp(-rates * (median + k * found.error_bound)) for k in (1, -1))
    assert lower < 0.5 < upper and found.error_bound < 0.2
    course = analytic.life_course(both, "alive")
    alive = course.prevalence.set_index("age")["survivors"]
    assert alive.to_numpy() == pytest.approx(np.exp(-np.outer(alive.index, rates)) @ shares)
    table = analytic.sensitivity(both, life).to_frame()
    slopes = table.query("statistic == 'mean' and parameter == 'transition' and to == 'D'")
    assert slopes["derivative"].tolist() == pytest.approx(-shares / rates**2)
    halved = analytic.decompose(both, of(rates / 2), life, statistic="variance")
    assert halved.by_component["mortality"] == pytest.approx(3 * variance)


def test_sullivans_method_on_mixed_life_tables():
    tables = [mcwr.from_life_table([60, 61], qx=[q, 1], last_age="close") for q in (0.4, 0.1)]
    both = mcwr.mixture(dict(zip(LABELS, tables, strict=True)), SHARES)
    alive = 0.3 * 0.6 + 0.7 * 0.9
    found = analytic.sullivan(both, [0.1, 0.5]).to_frame()["with_condition"]
    assert found.tolist() == pytest.approx([0.1 * (1 + alive) / 2 + 0.5 * alive / 2, 0.25])


def test_mistakes_are_refused():
    a, b = mixed().populations.values()
    for models, shares, words in (
        ((a, b), (0.4, 0.5), "sum to 0.9"),
        ((a, b.replace(states=["H", "ill"])), (0.5, 0.5), "different states"),
        ((a, b.replace(ages=[70, 71, 72, 73])), (0.5, 0.5), "different ages"),
        ((a, mixed()), (0.5, 0.5), "itself a mixture"),
    ):
        with pytest.raises(InputError, match=words):
            mcwr.mixture(*(dict(zip(LABELS, each, strict=True)) for each in (models, shares)))
    with pytest.raises(InputError, match="no reward for 'high'"):
        analytic.summary(mixed(), rewards.by_population({"low": H}))
    with pytest.raises(InputError, match="the model has none"):
        analytic.moments(a, MEASURES)
    with pytest.raises(InputError, match="one Markov chain"):
        analytic.matrices(mixed())
