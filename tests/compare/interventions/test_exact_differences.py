"""Exact differences between scenarios, their ratios, and the compression of ill health."""

import numpy as np
import pytest

import mcwr
from mcwr import compare, rewards
from mcwr.reports import figures

LIFE = {"life": rewards.occupancy(timing="start")}


def geometric(q):
    return mcwr.Model([[1 - q, q]], states="alive")


def ill_then_dead(onset, death):
    """Everyone falls ill before dying, so that the two times are independent and geometric."""
    return mcwr.Model([[1 - onset, onset, 0], [0, 1 - death, death]], states=["H", "U"])


YEARS = {state: rewards.occupancy(state, timing="start") for state in "HU"}


def column(result, name="difference"):
    return result.to_frame().set_index(["measure", "statistic"])[name].sort_index()


def test_differences_are_those_of_geometric_lives():
    def closed(q):
        sd = (1 - q) ** 0.5 / q
        return {
            "mean": 1 / q, "variance": sd**2, "sd": sd, "cv": sd * q,
            "skewness": (2 - q) / (1 - q) ** 0.5, "gini": (1 - q) / (2 - q),
        }  # fmt: skip

    result = compare.scenarios({"a": geometric(0.5), "b": geometric(0.2)}, LIFE, n=0)
    for statistic, old in closed(0.5).items():
        assert column(result, "baseline")["life", statistic] == pytest.approx(old)
        assert column(result)["life", statistic] == pytest.approx(closed(0.2)[statistic] - old)
    assert result.verdict is None and result.method is None and result.compression.empty


def test_the_change_in_the_joint_distribution_and_its_indices():
    h, u = np.meshgrid(np.arange(1, 80), np.arange(1, 80))

    def density(a, b, h=h, u=u):
        return a * (1 - a) ** (h - 1) * b * (1 - b) ** (u - 1)

    def euclidean(a, b):
        return (np.hypot(h - 1 / a, u - 1 / b) * density(a, b)).sum()

    both = {"a": ill_then_dead(0.6, 0.5), "b": ill_then_dead(0.4, 0.7)}
    result = compare.scenarios(both, YEARS, n=0)
    change = result.joint_change()
    points = change["H"].to_numpy(), change["U"].to_numpy()
    expected = density(0.4, 0.7, *points) - density(0.6, 0.5, *points)
    assert change["difference"].to_numpy() == pytest.approx(expected, abs=1e-11)
    assert not change.duplicated(["H", "U"]).any()
    assert column(result)["H, U", "euclidean"] == pytest.approx(
        euclidean(0.4, 0.7) - euclidean(0.6, 0.5)
    )
    mesh = figures.scenarios(result).axes[0].collections[0]
    assert mesh.norm.vmin == -mesh.norm.vmax
    assert mesh.get_array().min() == pytest.approx(100 * expected.min())


@pytest.mark.parametrize(
    ("onset", "death", "in_years", "as_share"),
    [
        (0.5, 0.8, "compressed", "compressed"),
        (0.25, 0.5, "unchanged", "compressed"),
        (0.2, 0.4, "expanded", "compressed"),
        (0.25, 0.25, "expanded", "unchanged"),
    ],
)
def test_compression_in_years_and_as_a_share(onset, death, in_years, as_share):
    both = {"a": ill_then_dead(0.5, 0.5), "b": ill_then_dead(onset, death)}
    result = compare.scenarios(both, YEARS, n=0)
    assert result.compression.iloc[0].tolist() == ["b", in_years, as_share]
    assert column(result, "value")["ill health", "share of life"] == pytest.approx(
        onset / (onset + death)
    )


def test_ill_health_is_not_guessed():
    model = mcwr.Model([[0.5, 0.4, 0.1], [0, 0.5, 0.5]], states=["A", "B"])
    both = {"a": model, "b": lambda m: m.scaled([("A", "B")], 0.5)}
    result = compare.scenarios(both, n=0)
    assert result.compression.empty and "healthy=" in " ".join(result.conventions.notes)
    assert compare.scenarios(both, n=0, healthy="A").compression["in_years"][0] == "compressed"
    assert compare.scenarios(both, n=0, healthy="B").compression["in_years"][0] == "expanded"


def test_each_scenario_has_its_own_prevalence():
    def ill(share):
        return geometric(0.2), {"ill": rewards.prevalence(share, timing="start")}

    result = compare.scenarios({"a": ill(0.3), "b": ill(0.1)}, n=0)
    assert column(result)["ill health", "time"] == pytest.approx(-0.2 * 5)


@pytest.mark.parametrize(
    ("q", "price", "ratio", "dominance", "words"),
    [
        (0.25, 20, 30, "trade-off", "is 30."),
        (0.25, 2, -6, "dominant", "dominates the baseline"),
        (1.0, 30, -10, "dominated", "is dominated by"),
        (1.0, 5, 15, "trade-off", "the saving for each unit"),
        (0.5, 20, np.nan, "dominated", "is not defined"),
        (0.5, 10, np.nan, "same", "is not defined"),
    ],
)
def test_ratios_with_dominance(q, price, ratio, dominance, words):
    def cost(each):
        return {"cost": each * LIFE["life"]}

    both = {"a": geometric(0.5), "b": (geometric(q), cost(price))}
    result = compare.scenarios(both, LIFE | cost(10), ratios=["cost/life"], n=0)
    assert result.ratio("cost", "life") == pytest.approx(ratio, nan_ok=True)
    assert result.ratios["dominance"].tolist() == [dominance]
    assert words in result.sentences()[0]


def test_mixtures_are_compared_and_their_lives_paired():
    def mixed(share):
        groups = {"low": geometric(0.5), "high": geometric(0.2)}
        return mcwr.mixture(groups, {"low": share, "high": 1 - share})

    result = compare.scenarios({"a": mixed(0.6), "b": mixed(0.2)}, LIFE, n=20_000, seed=1)
    assert column(result)["life", "mean"] == pytest.approx(0.4 * (5 - 2))
    assert result.verdict == "pass" and result.conventions.seed == 1


def test_in_continuous_time_lives_are_paired_and_densities_share_their_cells():
    rates = {("H", "U"): 1.0, ("U", "D"): 2.0}
    model = mcwr.from_rates(rates, ages=[0], states=["H", "U"], last_age="open", time="continuous")
    scenarios = {"a": model, "b": lambda m: m.scaled([("H", "U")], 0.25)}
    result = compare.scenarios(scenarios, n=20_000, seed=1)
    assert column(result)["H", "mean"] == pytest.approx(3)
    assert result.verdict == "pass"
    change = result.joint_change()
    short = change[change["H"] < 1]
    assert short["difference"].sum() == pytest.approx(np.exp(-1) - np.exp(-0.25), abs=0.03)
    assert (short[["baseline", "value"]].max(axis=1) > 1e-4).sum() == (
        (short[["baseline", "value"]].max(axis=1) > 1e-4) & (short["value"] > 0)
    ).sum()


@pytest.mark.parametrize(
    ("second", "options", "words"),
    [
        (lambda m: 3, {}, "gives a int"),
        (ill_then_dead(0.5, 0.5), {}, "different states"),
        (geometric(0.2), {"ratios": ["life"]}, "two measures"),
        (geometric(0.2), {"ratios": ["life/cost"]}, "Unknown measure"),
        (geometric(0.2), {"method": "draws"}, "source of uncertainty"),
    ],
)
def test_bad_input_is_refused(second, options, words):
    with pytest.raises(mcwr.InputError, match=words):
        compare.scenarios({"a": geometric(0.5), "b": second}, LIFE, n=0, **options)
