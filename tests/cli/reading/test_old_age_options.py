"""--extrapolate and --refine, and their study keys, on every kind of source."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import mcwr

AGES = np.arange(50, 90, 5)
SHARES = np.linspace(0.1, 0.45, len(AGES))
BOTH = "--refine 1 --extrapolate 120"
LOGITS = """format = 1
[model]
kind = "logits"
states = ["H", "U"]
ages = {{ first = 50, last = {last} }}
coefficients = {{ "H->U" = [-8, 0.07], "H->D" = [-12, 0.11], "U->D" = [-8.7, 0.08] }}
covariance = {covariance}
"""


def survival(x):
    return ((1 + np.exp(-12 + 0.115 * 50)) / (1 + np.exp(-12 + 0.115 * x))) ** (1 / 0.115)


ABOVE = np.array([quad(survival, age, 140)[0] for age in AGES])
LX = -np.diff(ABOVE, append=0)
SD = np.sqrt(quad(lambda x: 2 * (x - 50) * survival(x), 50, 140)[0] - ABOVE[0] ** 2)


@pytest.fixture
def run(command):
    labels = [f"{age}-{age + 4}" for age in AGES[:-1]] + ["85+"]
    columns = {"lx": 1e5 * survival(AGES), "Lx": 1e5 * LX, "ex": ABOVE / survival(AGES)}
    pd.DataFrame({"age": labels, **columns, "ill": SHARES}).to_csv("life.csv", index=False)
    for last in (85, 120):
        covariance = np.diag([1e-2, 1e-6] * 3).tolist()
        Path(f"to{last}.toml").write_text(LOGITS.format(last=last, covariance=covariance))

    def table(line):
        status, out, err = command(f"{line} --format csv")
        assert status == 0, err
        return pd.read_csv(io.StringIO(out)), err

    return table


def test_the_warning_of_an_open_age_names_the_option_that_answers_it(run):
    warning = run("summary life.csv")[1].split("Note:")[0]
    assert "--extrapolate 120" in warning and "--refine 1" in warning
    found, err = run(f"summary life.csv {BOTH}")
    assert "Warning" not in err and "Kannisto" in err
    assert found["mean"][0] == pytest.approx(ABOVE[0])
    assert found["sd"][0] == pytest.approx(SD, rel=0.003)
    assert found.equals(run("summary life.csv --extrapolate 120 --refine 1")[0])


def test_a_table_that_is_extrapolated_is_not_said_to_be_cut_off(run):
    P = mcwr.read_study("to120.toml").model.P[:36].reshape(36, -1)
    table = pd.DataFrame(P, columns=["HH", "HU", "HD", "UH", "UU", "UD"])
    table.assign(age=range(50, 86), sex="f").to_csv("t.csv", index=False)
    Path("t.toml").write_text('format = 1\nby = "sex"\n[model]\nfile = "t.csv"\n')
    whole = run("summary to120.toml")[0]
    for source in ("t.csv", "t.toml", "to85.toml"):
        assert "--extrapolate 120" in run(f"summary {source}")[1]
        found, err = run(f"summary {source} --extrapolate 120")
        assert "Warning" not in err
        assert found["sd"].tolist() == pytest.approx(whole["sd"].tolist())


def test_the_covariance_of_logits_reaches_the_extrapolated_ages(run):
    found, whole = (
        run("uncertainty to85.toml --extrapolate 120")[0],
        run("uncertainty to120.toml")[0],
    )
    assert found["parameter_se"].tolist() == pytest.approx(whole["parameter_se"].tolist(), rel=1e-5)


def test_a_prevalence_and_its_sample_size_keep_their_groups(run):
    found = run(f"sullivan life.csv --prevalence ill --sample-size 200 {BOTH}")[0].iloc[0]
    assert found["with_condition"] == pytest.approx(LX @ SHARES)
    assert found["parameter_se"] == pytest.approx(np.sqrt(LX**2 @ (SHARES * (1 - SHARES)) / 200))


STUDY = f"""format = 1
bootstrap = [{{ file = "life.csv" }}, {{ file = "life.csv" }}]
[model]
file = "life.csv"
extrapolate = 120
refine = 1
[measures]
life = {{}}
ill = {{ kind = "prevalence", shares = {SHARES.tolist()} }}
own = {{ kind = "life_lost" }}
standard = {{ kind = "life_lost", standard_model = {{ file = "life.csv" }} }}
"""


def test_the_keys_reach_a_studys_values_standard_and_bootstrap(run):
    Path("s.toml").write_text(STUDY)
    found, err = run("summary s.toml")
    means = found.set_index("measure")["mean"]
    assert "Warning" not in err
    assert found["sd"][0] == pytest.approx(SD, rel=0.003)
    assert means["ill"] == pytest.approx(LX @ SHARES)
    assert means["standard"] == pytest.approx(means["own"])
    study = mcwr.read_study("s.toml")
    assert study.bootstrap == (study.model, study.model)
    assert "steps of 2.5" in run("summary s.toml --refine 2.5")[1]


def test_a_life_table_is_reshaped_before_it_takes_a_prevalence(run, command):
    levels = f"{{ well = {(1 - SHARES).tolist()}, ill = {SHARES.tolist()} }}"
    study = f'format = 1\n[model]\nfile = "life.csv"\nprevalence = {levels}\n'
    Path("s.toml").write_text(study)
    means = run(f"summary s.toml {BOTH} --timing start")[0].set_index("measure")["mean"]
    # Under this timing each death is credited with half a step more than it lives.
    lx = survival(AGES)
    assert means["ill"] == pytest.approx((LX - np.diff(lx, append=0) / 2) @ SHARES)
    Path("s.toml").write_text(study + "survival = { ill = 0.8 }\n")
    assert "survival is for the table's own steps" in command(f"summary s.toml {BOTH}")[2]


def test_an_export_gives_the_same_results(run, command):
    assert command(f"export life.csv {BOTH} -o model.csv")[0] == 0
    assert run("summary model.csv")[0].equals(run(f"summary life.csv {BOTH}")[0])


def test_continuous_time_is_refused_with_advice_that_works(run, command):
    status, _, err = command(f"summary life.csv --time continuous {BOTH}")
    assert status == 2 and "--time discrete" in err
    assert command("export life.csv --time continuous -o flow.csv")[0] == 0
    assert "Kannisto" in run(f"summary flow.csv --time discrete {BOTH}")[1]


def test_an_example_takes_the_options(run):
    assert "extrapolated from 121 to 125" in run("summary italy --extrapolate 125")[1]


def test_a_fit_keeps_its_intervals_when_its_model_is_extrapolated(run):
    truth = mcwr.read_study("to120.toml").model
    rng, rows = np.random.default_rng(1), []
    for person, (age, state) in enumerate(rng.integers([70, 0], [100, 2], (1500, 2))):
        after = rng.choice(["H", "U", "dead"], p=truth.P[age - 50, state])
        rows += [(person, age, "HU"[state]), (person, age + 1, after)]
    pd.DataFrame(rows, columns=["id", "age", "state"]).to_csv("panel.csv", index=False)
    fit = mcwr.fit.logits(mcwr.read_panel("panel.csv"), transitions=["H->U", "H->dead", "U->dead"])
    mcwr.write_fit(fit, "fit.json")
    for line in ("uncertainty fit.json", "fit fit.json --table expectancies"):
        found, err = run(f"{line} --start H --ages 70-85 --extrapolate 120")
        assert "outlive" not in err
        whole = run(f"{line} --start H --ages 70-120")[0]
        assert found["upper"].tolist() == pytest.approx(whole["upper"].tolist(), rel=1e-5)
