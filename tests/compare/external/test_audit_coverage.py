"""A pass covers all that was given: totals, paths, and each total against its own path."""

import numpy as np
import pandas as pd
import pytest
from outside import COST, FRAIL, frail_amounts, frail_long, frail_paths, frail_wide
from scipy import stats

import mcwr
from mcwr import InputError, compare, microsim, rewards
from mcwr.distributions import Gamma, Moments, Normal

N = 1500
STATES = frail_paths(N, np.random.default_rng(1))
AMOUNTS = frail_amounts(STATES)
TOTALS = AMOUNTS.sum(axis=1)
WIDE, LONG = frail_wide(STATES), frail_long(STATES)
GAMMAS = {"fit": Gamma(100, 50), "frail": Gamma(900, 450)}
RANDOM = {"cost": rewards.value(GAMMAS, timing="start")}
LAST = np.arange(13) == 12


def audit(lives, measures=COST, model=FRAIL, diagnose=False, **options):
    return compare.audit(model, measures, lives, diagnose=diagnose, **options)


def failed(result):
    return set(result.to_frame().query("result == 'fail'")["statistic"])


def notes(result):
    return " ".join(result.conventions.notes)


# What a long table's column may hold, from each step's amount [person, age].
LAYOUTS = {
    "amounts": lambda a: a,
    "amounts at the end of each step": lambda a: np.roll(a, 1, axis=1),
    "amounts with blanks for zeros": lambda a: np.where(a == 0, np.nan, a),
    "running total": lambda a: a.cumsum(axis=1),
    "running total before each step": lambda a: a.cumsum(axis=1) - a,
    "running total, zero after death": lambda a: a.cumsum(axis=1) * (STATES < 2),
    "total repeated": lambda a: a.sum(axis=1, keepdims=True) + 0 * a,
    "total on the first row": lambda a: np.where(LAST[::-1], a.sum(axis=1)[:, None], np.nan),
    "total on the last row, zeros before": lambda a: LAST * a.sum(axis=1)[:, None],
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("random", [False, True], ids=["fixed", "random"])
def test_a_long_column_is_tested_whatever_it_holds(layout, random):
    amounts = frail_amounts(STATES, np.random.default_rng(2) if random else None)
    measures = RANDOM if random else COST
    for factor, verdict in ((1, "pass"), (2, "fail")):
        lives = LONG.assign(cost=factor * LAYOUTS[layout](amounts).ravel())
        result = audit(lives.sample(frac=1, random_state=1), measures)
        assert result.verdict == verdict
        assert result.to_frame()["simulated"][0] == pytest.approx(factor * amounts.sum() / N)
    assert random or "2 times the model's" in repr(result)


def test_equal_amounts_are_not_taken_for_a_repeated_total():
    years = {"years": rewards.occupancy(timing="start")}
    lives = LONG.assign(years=np.where(AMOUNTS.ravel() > 0, 1, np.nan))
    assert audit(lives, years).to_frame()["simulated"][0] == pytest.approx((AMOUNTS > 0).sum() / N)


def test_amounts_for_a_step_after_the_last_are_left_out_with_a_note():
    result = audit(LONG.assign(cost=np.array([100, 900, 0])[STATES].ravel()))
    assert result.verdict == "pass"
    assert f"except {(STATES[:, 12] < 2).sum()} amounts from age 12" in notes(result)


def test_costs_that_go_on_after_death_fail():
    lives = LONG.assign(cost=(AMOUNTS + 1 * (STATES == 2)).ravel())
    assert "totals unlike path" in failed(audit(lives))


def test_wide_amounts_are_tested():
    for factor, verdict in ((1, "pass"), (2, "fail")):
        amounts = pd.DataFrame(factor * AMOUNTS[:, :12]).add_prefix("cost_")
        assert audit(WIDE.join(amounts)).verdict == verdict
        assert (audit(WIDE.join(amounts).assign(cost=TOTALS)).verdict == "pass") == (factor == 1)


def test_wrong_paths_fail_beside_right_totals():
    wrong = frail_wide(frail_paths(N, np.random.default_rng(3), frail=(0.25, 0.4, 0.35)))
    assert failed(audit(wrong.assign(cost=TOTALS))) == {"transitions", "totals unlike path"}


def test_one_total_that_is_not_its_paths_fails_and_is_named():
    result = audit(WIDE.assign(cost=TOTALS + 100 * (np.arange(N) == 7)))
    assert "totals unlike path" in failed(result)
    assert f"row 7 has {TOTALS[7] + 100:g}, and the path gives {TOTALS[7]:g}" in repr(result)


def test_random_totals_of_other_people_fail():
    totals = frail_amounts(STATES, np.random.default_rng(2)).sum(axis=1)
    result = audit(WIDE.assign(cost=totals[::-1]), RANDOM)
    assert failed(result) == {"covariance with path", "variance given path"}


def test_moments_given_the_path_have_their_closed_forms():
    normal = {"x": rewards.value(Normal(1, 2), timing="start")}
    steps = (AMOUNTS > 0).sum(axis=1)
    lives = WIDE.assign(x=np.random.default_rng(2).normal(steps, 2 * steps**0.5))
    table = audit(lives, normal).to_frame().set_index("statistic")[["exact", "standard_error"]]
    variance = 4.0 * steps
    expected = {
        "mean given path": (steps.mean(), variance.sum()),
        "covariance with path": (0, variance @ (steps - steps.mean()) ** 2),
        "variance given path": (variance.mean(), 2 * variance @ variance),
    }
    for statistic, (exact, spread) in expected.items():
        assert table.loc[statistic].tolist() == pytest.approx([exact, spread**0.5 / N])
    assert audit(lives, {"x": rewards.value(Moments(1), timing="start")}).verdict == "inconclusive"


@pytest.mark.parametrize(
    "export", [lambda x: x.round(2), lambda x: x.astype("float32")], ids=["cents", "single"]
)
def test_rounded_totals_and_amounts_match_their_paths(export):
    measures = {"cost": COST["cost"].discounted(0.05)}
    for factor, verdict in ((1, "pass"), (1.001, "fail")):
        amounts = factor * AMOUNTS * 1.05 ** -np.arange(13)
        assert audit(WIDE.assign(cost=export(amounts.sum(axis=1))), measures).verdict == verdict
        assert audit(LONG.assign(cost=export(amounts).ravel()), measures).verdict == verdict


def test_measures_without_a_column_come_from_the_paths_or_are_named():
    measures = COST | {"onsets": rewards.episodes("frail"), "drawn": RANDOM["cost"]}
    result = audit(WIDE.assign(cost=TOTALS), measures, pair=("cost", "drawn"))
    means = result.to_frame().query("statistic == 'mean'").set_index("measure")["simulated"]
    onsets = ((STATES[:, :-1] == 0) & (STATES[:, 1:] == 1)).sum() / N
    assert means.to_dict() == pytest.approx({"cost": TOTALS.mean(), "onsets": onsets})
    assert "'drawn' is not tested" in notes(result)
    assert "pair= (--pair) has no effect" in notes(result)


SHORT = FRAIL.replace(P=FRAIL.P[:5], ages=range(5))
TWO_CAUSES = FRAIL.replace(P=np.pad(FRAIL.P, [(0, 0), (0, 0), (0, 1)]), absorbing=["gone", "lost"])
BOTH = WIDE.assign(cost=TOTALS)
UNREAD = {
    "columns past the last age": (lambda: WIDE, SHORT, "'t6', 't7'"),
    "rows past the last age": (lambda: LONG, SHORT, r"ends at age 5.*row \d+"),
    "a second absorbing state": (
        lambda: WIDE.assign(t12=WIDE["t12"].mask(WIDE["t11"] == "gone", "lost")),
        TWO_CAUSES,
        "one absorbing state to another.*'t12'",
    ),
    "unknown labels": (lambda: pd.DataFrame(STATES + 4).assign(cost=TOTALS), FRAIL, "states="),
    "a gap": (lambda: BOTH.drop(columns="t3"), FRAIL, "no state at age 3"),
    "columns without ages": (
        lambda: WIDE.add_prefix("state at ").assign(cost=TOTALS),
        FRAIL,
        "'state at t0'",
    ),
    "a history in one cell": (
        lambda: pd.DataFrame({"cost": TOTALS, "path": ["-".join(row) for row in WIDE.to_numpy()]}),
        FRAIL,
        "'path'",
    ),
    "a second history": (
        lambda: LONG.assign(treated=LONG["state"].to_numpy()[::-1]),
        FRAIL,
        "'treated'",
    ),
    "text for a measure": (lambda: LONG.assign(cost="high"), FRAIL, "'cost'"),
    "a person without values": (
        lambda: LONG.assign(cost=np.where(LONG["id"] == 4, np.nan, AMOUNTS.ravel())),
        FRAIL,
        "person 4",
    ),
}


@pytest.mark.parametrize("case", UNREAD)
def test_unread_history_is_named_and_never_passes(case):
    make, model, named = UNREAD[case]
    with pytest.raises(AssertionError, match=f"INCONCLUSIVE.*not read(.|\n)*{named}"):
        compare.assert_agrees(model, COST, make(), allow_inconclusive=True)


NOTED = {
    "other columns": (
        lambda: BOTH.assign(sex="f", x1=1, x2=0, x3=1),
        {},
        "'sex', 'x1', 'x2', 'x3'",
    ),
    "the next state": (lambda: LONG.assign(to=LONG.groupby("id")["state"].shift(-1)), {}, "'to'"),
    "weights": (lambda: BOTH.assign(weight=np.arange(N)), {}, "'weight'. Every life counts once"),
    "a repeated person": (
        lambda: pd.DataFrame({"id": np.arange(N) % 1000, "cost": TOTALS}),
        {},
        "repeats a person in row 1000",
    ),
    "a repeated row": (
        lambda: LONG.assign(cost=AMOUNTS.ravel()).iloc[[*range(len(LONG)), 0]],
        {},
        "occurs again in row 0",
    ),
    "empty amounts": (
        lambda: LONG.assign(cost=np.roll(np.where(LAST, np.nan, AMOUNTS), 1, axis=1).ravel()),
        {},
        "0 for 1,500 empty cells",
    ),
    "an unused label": (lambda: WIDE, {"states": {"ill": "frail"}}, "no effect for 'ill'"),
    "labels without histories": (lambda: BOTH[["cost"]], {"states": {1: "fit"}}, "effect for '1'"),
    "an unused role": (lambda: BOTH.assign(a=0), {"columns": {"age": "a"}}, "no effect for 'age'"),
}


@pytest.mark.parametrize("case", NOTED)
def test_what_is_no_history_only_gets_a_note(case):
    make, options, named = NOTED[case]
    result = audit(make(), **options)
    assert (result.verdict, result.n) == ("pass", N)
    assert named in notes(result)


def test_lines_that_the_reader_skips_are_noted(tmp_path):
    (tmp_path / "l.csv").write_text("cost\n" + "\n".join(map(str, [*TOTALS[:5], "", *TOTALS[5:]])))
    assert "from line 7 on" in notes(audit(mcwr.read_lives(tmp_path / "l.csv")))


@pytest.mark.parametrize("age", [1, 12, 20])
def test_one_person_who_starts_at_another_age_fails(age):
    late = frail_long(STATES[:1]).assign(id=-1, age=lambda f: f["age"] + age)
    result = audit(pd.concat([LONG, late]))
    assert failed(result) == {"transitions"}
    assert f"age {age}, start in fit" in repr(result)


def test_a_start_inside_an_open_last_age_leaves_no_measure_untested():
    model = mcwr.Model(FRAIL.P[0], states=FRAIL.states, absorbing="gone")
    paths = microsim.histories(model, n=N, seed=1)
    result = audit(paths.assign(age=paths["age"] + 1), model=model)
    assert result.to_frame().equals(audit(paths, model=model).to_frame())
    assert "begin after the open last age" in notes(result)


def test_files_with_totals_and_paths_are_diagnosed():
    ends = np.array([100, 900, 0])[STATES[:, 1:]].sum(axis=1)
    assert audit(WIDE.assign(cost=ends), diagnose=True).explanations == ("timing='end'",)
    causes = audit(pd.concat([BOTH[:300]] * 40), diagnose=True).diagnosis.query("explains")
    assert causes["cause"].tolist() == ["repeated lives"]


def test_right_totals_and_paths_fail_no_more_often_than_alpha():
    seeds, alpha, fails = 40, 0.1, 0
    for rng in map(np.random.default_rng, range(seeds)):
        states = frail_paths(500, rng)
        lives = frail_long(states).assign(cost=frail_amounts(states, rng).ravel())
        fails += audit(lives, RANDOM, alpha=alpha).verdict == "fail"
    assert fails <= stats.binom(seeds, alpha).ppf(0.999)


@pytest.mark.parametrize(
    "call",
    [
        lambda: audit(WIDE, columns=["cost"]),
        lambda: audit(WIDE, states=[]),
        lambda: compare.assert_agrees(FRAIL, COST, WIDE, states=["fit", "frail"]),
        lambda: mcwr.read_lives(WIDE, columns=["cost"]),
        lambda: mcwr.read_lives(WIDE, where=[]),
    ],
)
def test_a_list_is_refused_for_a_mapping(call):
    with pytest.raises(InputError, match="must be a mapping"):
        call()


def with_durations(by_duration):
    """FRAIL, with a row out of "frail" for each duration."""
    P = np.zeros((4, 5))
    P[0, [0, 1, 4]] = FRAIL.P[0, 0]
    for spent, row in enumerate(by_duration):
        P[1 + spent, [0, min(spent + 2, 3), 4]] = row
    return FRAIL.replace(P=P, durations=[1, 3])


def test_people_may_start_part_way_through_an_episode():
    rows = np.array([[0.6, 0.35, 0.05], [0.2, 0.7, 0.1], [0.02, 0.88, 0.1]])
    model = with_durations(rows)
    measures, cohort = (
        COST | {"lost": rewards.life_lost()},
        {"start": "stable", "n": 4000, "seed": 1},
    )
    totals = microsim.lives(model, measures, **cohort)
    lives = microsim.histories(model, **cohort).join(totals, on="person")
    result = audit(lives, measures, model, start="stable")
    assert result.verdict == "pass"
    mix = np.linalg.matrix_power(model.P[0, :, :4], 500)[0, 1:]
    first = result.transitions.query("age == 0 and `from` == 'frail (duration unknown)'")
    assert (first["expected"] / first["at_risk"]).tolist() == pytest.approx(mix @ rows / mix.sum())
    entering = {"fit": 1 - first["at_risk"].max() / 4000, "frail": first["at_risk"].max() / 4000}
    assert "transitions" in failed(audit(lives, measures, model, start=entering))


def test_equal_durations_give_the_plain_models_audit():
    measures = COST | {"lost": rewards.life_lost()}
    cohort = {"start": "stable", "n": N, "seed": 1}
    totals = microsim.lives(FRAIL, measures, **cohort)
    lives = microsim.histories(FRAIL, **cohort).join(totals, on="person")
    plain, split = (
        audit(lives, measures, model, start="stable")
        for model in (FRAIL, with_durations([FRAIL.P[0, 1]] * 3))
    )
    assert plain.verdict == "pass"
    pd.testing.assert_frame_equal(split.to_frame(), plain.to_frame(), atol=1e-7)
    pd.testing.assert_frame_equal(split.transitions, plain.transitions)


def test_lines_taken_for_footnotes_are_named(tmp_path):
    path = tmp_path / "lives.csv"
    path.write_text("id,alive\n1,0.5\n2,1.5\n3,0.5\nSource: my own simulator\n")
    result = compare.audit(mcwr.Model([[0.5, 0.5]], states="alive"), None, mcwr.read_lives(path))
    assert any("from line 5 on" in note for note in result.conventions.notes)
