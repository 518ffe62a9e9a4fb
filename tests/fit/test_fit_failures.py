"""A failed fit is never handed over as a good one."""

import numpy as np
import pandas as pd
import pytest
from fitting.surveyed import survey

import mcwr
from mcwr import analytic, fit
from mcwr.fit.likelihood import maximum

ESTIMATORS = pytest.mark.parametrize("estimator", [fit.logits, fit.rates])
ALL = ["H->U", "H->dead", "U->H", "U->dead"]


def read(rows):
    return mcwr.read_panel(rows, states=["H", "U"])


def without_recovery(rows, among=True):
    """Whoever has been unhealthy stays so."""
    been = (rows["state"] == "U").groupby(rows["id"]).cummax()
    return rows.assign(state=rows["state"].mask(been & among & (rows["state"] == "H"), "U"))


def failed(estimator, rows, formula, match, **options):
    with pytest.warns(mcwr.ModelWarning) as caught:
        found = estimator(read(rows), formula, **options)
    assert any(match in str(each.message) for each in caught), found.notes
    assert not found.converged
    assert repr(found).startswith("FAILED")
    return found


@ESTIMATORS
def test_separation_names_the_transition_and_term(estimator):
    rows = survey(500)
    rows = without_recovery(rows, rows["x"] == 1)
    found = failed(estimator, rows, "age + x", "no finite estimate for U->H (x) (separation)")
    assert found.covariance.isna().all().pipe(lambda lost: list(lost[lost].index)) == ["U->H x"]
    with pytest.warns(mcwr.ModelWarning, match="comes from a failed fit") as caught:
        model = found.model({"x": 0})
    assert any(str(each.message) in model.notes for each in caught)
    with pytest.warns(mcwr.ModelWarning), pytest.raises(mcwr.InputError, match="no intervals"):
        analytic.uncertainty(found)
    # The advice works.
    assert estimator(read(rows), {"U->H": "1", "others": "age + x"}).converged


@ESTIMATORS
def test_a_transition_that_is_never_seen(estimator):
    rows = without_recovery(survey(500))
    with pytest.warns(mcwr.ModelWarning, match="Nobody is seen to go U->H, so that is taken as"):
        found = estimator(read(rows))
    assert found.converged
    assert ("U", "H") not in found.transitions
    failed(estimator, rows, "age", "of U->H (intercept, age) goes to 0", transitions=ALL)


@pytest.mark.parametrize(("estimator", "options"), [(fit.logits, {"step": 0.5}), (fit.rates, {})])
def test_a_singular_hessian_names_what_the_data_leave_open(estimator, options):
    """Everybody starts healthy and is seen once more, so two shares must tell four transitions."""
    ends = ["H"] * 60 + ["U"] * 25 + ["dead"] * 15
    rows = [(k, *row) for k, end in enumerate(ends) for row in [(70, "H"), (72, end)]]
    rows = pd.DataFrame(rows, columns=["id", "age", "state"])
    options = options | {"transitions": ALL, "exact_deaths": False}
    found = failed(estimator, rows, "1", "do not determine U->H (intercept)", **options)
    assert found.to_frame()["se"].isna().all()


def test_a_search_that_is_cut_short_has_not_converged(monkeypatch):
    monkeypatch.setattr(maximum, "MOST_STEPS", 2)
    failed(fit.rates, survey(300), "age", "did not converge: the likelihood still rises along H->")


@ESTIMATORS
def test_an_impossible_history_names_the_person(estimator):
    rows = without_recovery(survey(200))
    late = pd.DataFrame({"id": 999, "age": [70, 72], "state": ["U", "H"], "x": 0})
    with pytest.raises(mcwr.InputError, match="person 999: U at 70, then H at 72"):
        estimator(read(pd.concat([rows, late])), transitions=["H->U", "H->dead", "U->dead"])


def test_deaths_that_carry_the_age_of_the_next_wave_are_noticed():
    rows = survey(1000, gaps=(2, 2))
    waves = rows.assign(age=rows["age"].mask(rows["state"] == "dead", rows["age"].shift() + 2))
    with pytest.warns(mcwr.ModelWarning, match="carry the age of the next wave"):
        fit.rates(read(waves))
    with pytest.warns(mcwr.ModelWarning, match="seem to be dated"):
        fit.rates(read(rows), exact_deaths=False)
    assert not any("death" in note for note in fit.rates(read(waves), exact_deaths=False).notes)


@pytest.mark.filterwarnings("ignore:Nobody dies")
def test_dropping_gaps_says_what_is_lost():
    rows = survey(500, gaps=(1.98, 2.02))
    gaps, dead = rows.groupby("id")["age"].diff(), rows["state"] == "dead"
    lost = (~np.isclose(gaps[~dead].dropna(), 2)).mean()
    with pytest.warns(mcwr.ModelWarning, match=f"and {lost:.1%} of the other intervals"):
        fit.logits(read(rows), step=2, gaps="drop")
    with pytest.raises(mcwr.InputError, match=r"No pair of interviews is left.*median length is 2"):
        fit.logits(read(rows[~dead]), gaps="drop")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": 0}, "step must be"),
        ({"gaps": "fill"}, "bridge"),
        ({"pooled": "no"}, "True or False"),
        ({"transitions": ["H->X"]}, "'X'"),
        ({"transitions": [("dead", "H")]}, "which ends a life"),
        ({"transitions": ("H", "U")}, "two different states"),
        ({"formula": {"H->U": "age"}}, "no formula for H->dead, U->H, U->dead"),
        ({"formula": {"H->U": "1", "others": "age"}, "pooled": True}, "needs one formula"),
        ({"formula": "age + sex"}, "'sex'"),
        ({"formula": "state ~ age"}, "only its right side"),
        ({"formula": "age + age**2"}, r"inside I\(\)"),
        ({"formula": "age - 70"}, r"inside I\(\)"),
        ({"formula": "age + I(2 * age)"}, r"I\(2 \* age\) is constant or follows"),
        ({"formula": "cr(age, df=3)"}, "constraints='center'"),
        ({"formula": "log(age - 70)"}, "cannot be worked out"),
        ({"formula": "age + (x"}, "cannot be read"),
        ({"formula": "I(open('somewhere'))"}, "which a formula cannot use"),
        ({"formula": "I(age.real)"}, "which a formula cannot use"),
    ],
)
def test_bad_choices_are_explained(options, message):
    with pytest.raises(mcwr.InputError, match=message):
        fit.logits(read(survey(100)), **options)
