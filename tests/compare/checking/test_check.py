"""Tables of results in many layouts, against values from closed forms and plain matrices."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import mcwr
from mcwr import InputError, compare, rewards

P = np.array([[0.8, 0.15, 0.05], [0.25, 0.6, 0.15], [0, 0, 1]])
STATES = ["fit", "frail"]
MODEL = mcwr.Model(P, states=STATES, absorbing="gone")
# The fundamental matrix is [[160, 60], [100, 80]] / 17, less half a step in the first state.
FIT, FRAIL, TOTAL = "8.912", "3.529", "12.441"
# Two steps, in which the lives are H (0.25), HH (0.5) and HU (0.25) under start timing.
SHORT = mcwr.Model(
    [[0.5, 0.25, 0.25], [0, 0.5, 0.5]], ages=[0, 1], states=["H", "U"], last_age="close"
)
WHOLE = {
    "healthy": rewards.occupancy("H", timing="start"),
    "ill": rewards.occupancy("U", timing="start"),
}


@pytest.fixture
def check(tmp_path):
    def run(text, model=MODEL, measures=None, **options):
        (tmp_path / "r.csv").write_text(text)
        table = mcwr.read_results(tmp_path / "r.csv")
        return compare.check(model, measures, table, **{"n": 20_000} | options)

    return run


def said(result):
    return " ".join([*result.sentences(), *result.conventions.notes])


def trace(matrix, size=1000, digits=2, first=0):
    rows = [size * np.linalg.matrix_power(matrix, t)[0] for t in range(9)]
    frame = pd.DataFrame(rows, columns=[*STATES, "gone"]).round(digits)
    return frame.assign(cycle=frame.index + first)


def expectancies(matrix):
    N = np.linalg.inv(np.eye(2) - matrix[:2, :2]) - np.eye(2) / 2
    return pd.DataFrame(N, pd.Index(STATES, name="state"), STATES).assign(total=N.sum(axis=1))


@pytest.mark.parametrize(
    ("text", "count"),
    [
        (f"measure,mean\nfit,{FIT}\nfrail,{FRAIL}\ntotal,{TOTAL}", 3),
        (f"measure,mean\nTotal,{TOTAL}", 1),
        (f"fit,frail,TOTAL\n{FIT},{FRAIL},{TOTAL}", 3),
        (f'"","measure","mean"\n"1","fit",{FIT}\n"2","total",{TOTAL}', 2),
        (f",fit,total\nmean,{FIT},{TOTAL}\nvariance,,137.92", 3),
        (f"measure,statistic,value\ntotal,mean,{TOTAL}\ntotal,rho2,292.71", 2),
        (f"state,mean_total,SD (total),Var(total)\nfit,{TOTAL},11.74,137.9", 3),
        (f"measure,fit,frail\ntotal,{TOTAL},10.088", 2),
        (f'"","fit","frail"\n"start:fit_0",{FIT},{FRAIL}\n"AVERAGE",{FIT},{FRAIL}', 4),
        (f"# A run\n\n# Age e11  e12  e1.  e2.\n 0  {FIT}  {FRAIL}  {TOTAL}  10.088", 4),
        (f"stage,total\n1,{TOTAL}\n2,10.088", 2),
        (f"stage,total\n0,{TOTAL}\n1,10.088", 2),
        (",total,,fit\nstate,mean,sd,median\nfrail,10.088,11.37,", 2),
        ("measure;mean;variance\ntotal;12,44;1,379E+02", 2),
    ],
)
def test_each_layout_is_read_whole(check, text, count):
    result = check(text)
    assert (result.verdict, len(result.to_frame())) == ("pass", count), result


def test_a_number_is_held_to_its_own_digits_unless_a_tolerance_is_given(check):
    assert check("measure,mean\ntotal,12.4").verdict == "pass"
    assert check("measure,mean\ntotal,12.40").verdict == "fail"
    assert check("measure,mean\ntotal,12.40", tolerance=0.05).verdict == "pass"
    assert check("measure,mean\ntotal,12.40", tolerance="0.5%").verdict == "pass"
    assert check("measure,mean\ntotal,12.40", tolerance="0.1%").verdict == "fail"
    assert "fewer digits" in said(check(f"measure,mean\nfit,{FIT}\ntotal,12"))


def test_floats_have_the_digits_of_their_column():
    table = pd.DataFrame({"measure": ["fit", "total"], "mean": [8.9, 12.44]})
    assert compare.check(MODEL, None, table, n=2000).to_frame()["result"].tolist() == [
        "differs",
        "agrees",
    ]
    assert compare.check(MODEL, None, expectancies(P)).verdict == "pass"


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (f"measure,mean,se\ntotal,{TOTAL},0.2", "'se'"),
        (f"measure,mean\nhle,3\ntotal,{TOTAL}", "'hle'"),
        (f"state,total\nfit,{TOTAL}\nsick,3.2", "'sick'"),
        (f"measure,mean\ntotal,{TOTAL}\nfit,Inf\nfrail,{FRAIL}", "NaN or Inf in the table"),
    ],
)
def test_a_table_that_is_checked_in_part_does_not_pass(check, text, named):
    result = check(text)
    assert result.verdict == "inconclusive"
    assert named in result.unread[0]


def test_names_translate_and_leave_out(check):
    names = {"LE": "mean total", "who": "state", "A": "fit", "se": None, "spare": "x"}
    result = check(f"who,LE,se\nA,{TOTAL},0.2", names=names)
    assert result.verdict == "pass"
    assert "as asked: 'se'" in said(result)
    assert "'spare', so that name was not used" in said(result)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("", "empty"),
        ("measure,mean\n", "measure, mean"),
        ("colour,weight\nred,3.5\n", "red"),
        ("sex,measure,mean\nf,total,12.4\nm,total,11.1", "--where"),
    ],
)
def test_a_wrong_file_is_refused_with_what_was_read(check, text, shown):
    with pytest.raises(InputError, match=shown):
        check(text)


def test_distributions_and_their_statistics(check):
    long = "h,u,probability\n1,0,0.25\n2,0,0.5\n1,1,0.25"
    assert check(long, SHORT, WHOLE).verdict == "pass"
    assert check(",0,1\n1,0.25,0.25\n2,0.5,0", SHORT, WHOLE).verdict == "pass"
    assert check("healthy,p\n1,0.5\n2,0.5", SHORT, WHOLE).verdict == "pass"
    wrong = check("h,u,probability\n1,0,0.25\n2,0,0.45\n1,1,0.30", SHORT, WHOLE)
    assert wrong.to_frame()["result"].tolist() == ["agrees", "differs", "differs"]
    assert "both disputed numbers, and rules out both of the given values" in said(wrong)
    heads = "cov,corr,manhattan,chebyshev,euclidean,gini healthy,q90 healthy,median ill,cv ill"
    right = [-1 / 8, -(3**-0.5), 0.875, 0.5625, (3 * 5**0.5 + 13**0.5) / 16, 1 / 6, 2, 0, 3**0.5]
    for error, verdict in ((0, "pass"), (0.2, "fail")):
        result = check(f"{heads}\n{','.join(f'{x + error:.4f}' for x in right)}", SHORT, WHOLE)
        assert result.verdict == verdict
    assert result.to_frame()["simulated"].tolist() == pytest.approx(right, abs=0.05)


def test_traces_in_counts_and_shares_wide_and_long():
    long = trace(P).melt("cycle", var_name="state", value_name="count")
    bare = trace(P).drop(columns="cycle")
    for table in (
        trace(P),
        trace(P, 1, 5),
        trace(P, first=1),
        long,
        bare,
        trace(P).drop(columns="gone"),
    ):
        assert compare.check(MODEL, None, table).verdict == "pass"


def test_a_wrong_trace_is_followed_to_its_cycle_and_state():
    swapped = P.copy()
    swapped[1] = [0.15, 0.6, 0.25]
    result = compare.check(MODEL, None, trace(swapped))
    assert (result.verdict, result.explanations) == ("fail", ())
    assert "first differs at cycle 2" in said(result)
    assert "transitions out of frail" in said(result)
    assert "agrees with the exact value of all" in said(result)
    explained = compare.check(MODEL, None, trace(P), start="frail", n=2000)
    assert explained.explanations == ("start='fit' (--start fit)",)


def test_a_difference_is_followed_to_its_age():
    ages, dying = np.arange(60, 70), np.linspace(0.1, 0.4, 10) ** 1.5
    model = mcwr.Model(
        np.stack([1 - dying, dying], 1)[:, None], ages=ages, states="a", last_age="close"
    )

    def table(q):
        years = [0.5 + np.cumprod(1 - q[x:-1]).sum() for x in range(10)]
        return pd.DataFrame({"age": ages, "state": "a", "total": np.round(years, 4)})

    result = compare.check(model, None, table(dying + 0.02 * (ages == 65)), n=2000)
    assert "arises at age 65 in the steps from a" in said(result)
    late = table(dying).assign(age=ages - 1).iloc[1:]
    assert "next age" in compare.check(model, None, late, n=2000).explanations[0]


def test_the_reward_for_part_of_a_step_is_searched(check):
    model = mcwr.Model([[0, 1]], states="a")
    # Half a step earns 1 for certain, or else 2 with probability a half.
    result = check("mean,variance,skewness,rho3\n1.000,1.000,,4.000", model, rewards.value(2.0))
    assert result.explanations[0].startswith("partial='chance'")


def test_a_fitted_constant_needs_several_unlike_means(check):
    assert check("measure,mean\ntotal,12.751").explanations == ()
    assert check("state,total\nfit,12.751\nfrail,10.398").explanations == ()
    table = (expectancies(P) + 0.31).round(3)
    assert compare.check(MODEL, None, table, n=2000).explanations == ("0.31 added to each mean",)


def test_a_fit_to_few_digits_is_not_called_an_explanation(check):
    result = check("measure,mean\ntotal,12.9")
    assert result.explanations == ()
    assert "coincidence" in said(result)


def test_short_inputs_are_exact_unless_the_user_says_otherwise():
    table = expectancies(P + np.array([[-0.003, 0, 0.003], [0] * 3, [0] * 3])).round(3)
    result = compare.check(MODEL, None, table, n=2000)
    assert result.verdict == "fail"
    assert "--input-decimals 2" in said(result)
    allowed = compare.check(MODEL, None, table, input_decimals=2)
    assert allowed.verdict == "pass"
    assert "only if the model's probabilities are rounded to 2 decimals" in allowed.sentences()[0]


@pytest.mark.parametrize("kind", ["probabilities", "rates"])
def test_rounded_inputs_are_allowed_for_but_hide_no_single_wrong_number(kind):
    Q = np.array([[-0.20468, 0.15234, 0.05234], [0.25441, -0.40579, 0.15138], [0, 0, 0]])
    if kind == "rates":
        true, model = expm(Q), mcwr.from_rates(Q.round(3) * (Q > 0), states=STATES)
    else:
        true = np.eye(3) + Q
        model = mcwr.Model(true.round(3), states=STATES)
    table = expectancies(true).round(4)
    result = compare.check(model, None, table)
    assert result.verdict == "pass"
    assert f"only if the model's {kind} are rounded to 3 decimals" in result.sentences()[0]
    assert compare.check(model, None, table, input_decimals="exact", n=2000).verdict == "fail"
    table.loc["fit", "total"] += 0.02
    wrong = compare.check(model, None, table, n=2000)
    frame = wrong.to_frame()
    assert (frame["difference"].abs() < frame["allowance"]).all()
    assert (wrong.verdict, wrong.explanations) == ("fail", ())


def test_assert_agrees_takes_results():
    assert compare.assert_agrees(MODEL, results=expectancies(P)).verdict == "pass"
    with pytest.raises(AssertionError, match="FAIL"):
        compare.assert_agrees(MODEL, results=expectancies(P) + 1, n=2000)
    with pytest.raises(AssertionError, match="Not checked"):
        compare.assert_agrees(
            MODEL, results=expectancies(P).assign(se=0.1), allow_inconclusive=True
        )


def test_a_workbook_keeps_its_total_row(tmp_path):
    table = pd.DataFrame({"measure": ["fit", "total"], "mean": [8.912, 12.441]})
    table.to_excel(tmp_path / "r.xlsx", index=False)
    result = compare.check(MODEL, None, mcwr.read_results(tmp_path / "r.xlsx"))
    assert result.to_frame()["result"].tolist() == ["agrees", "agrees"]


def test_riffes_table_is_end_timing_with_half_a_year_added(check):
    study = mcwr.examples.study("italy-adl")
    text = "measure,mean,variance\nhealthy,30.90,65.07\nunhealthy,5.77,26.13\ntotal,36.16,91.45"
    result = check(text, study.model, study.measures, start="stable")
    assert result.explanations == (
        "timing='end' (--timing end), together with 0.5 added to each mean",
    )


def test_imachs_expectancies_pass_with_its_rounded_coefficients(data):
    model = mcwr.read_imach(data / "imach/rBEFgali.txt").model
    result = compare.check(model, None, mcwr.read_results(data / "imach/E_BEFgali.txt"))
    assert (result.verdict, len(result.to_frame())) == ("pass", 246)
    assert "logit coefficients are rounded to 7 decimals" in result.sentences()[0]


def test_the_moments_of_the_cancer_programs_pass(data):
    by_age, wu = (
        pd.read_csv(data / "crc" / f"{name}.csv") for name in ("rates_by_age", "wu2006_rates")
    )
    stages = [name.replace(" ", "_") for name in mcwr.examples.study("cancer").model.states]
    rates = {(row["from"], row["to"]): row["rate_per_year"] for _, row in wu.iterrows()}
    rates["normal", "small_adenoma"] = by_age["normal_to_small_adenoma"]
    rates |= {(stage, "other"): by_age["other_cause_hazard"] for stage in stages}
    model = mcwr.from_rates(
        rates, ages=by_age["age"], states=stages, absorbing=["death_crc", "other"], last_age="drop"
    )
    early = np.outer(model.ages < 65, np.ones(7))
    measures = {
        "cancer-free": rewards.occupancy(stages[:3]),
        "CRCearly": rewards.occupancy(stages[3:], cells=early),
        "CRClate": rewards.occupancy(stages[3:], cells=1 - early),
        "diagnoses": rewards.transitions([(stages[3], stages[5]), (stages[4], stages[6])]),
        "YLL": rewards.life_lost("death_crc"),
        "longevity": rewards.occupancy(),
    }
    table = mcwr.read_results(data / "crc/expected_moments.csv")
    result = compare.check(
        model, measures, table, names={"long": "longevity", "allages": "diagnoses"}
    )
    assert result.verdict == "pass"
    assert result.to_frame()["result"].tolist() == ["agrees"] * 9800
