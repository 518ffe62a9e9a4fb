"""Labels, scales and options in files: each is used, or a warning says that it was not."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import mcwr
from mcwr import ModelWarning, analytic, rewards
from mcwr.inputs.source import Options, load

pytestmark = pytest.mark.filterwarnings("error::mcwr.ModelWarning")

LIFE = "age,qx\n60,0.5\n61,1\n"  # 0.75 years are lived at 60, and 0.25 at 61.
BY_SEX = "sex,age,qx\nfemale,60,0.5\nfemale,61,1\nmale,60,0.5\nmale,61,1\n"
WIDE = "age,HU,HD,UH,UD\n60,0.1,0.2,0.1,0.3\n61,0.1,0.2,0.1,0.3\n"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def file(text, name="table.csv"):
    with open(name, "w") as opened:
        opened.write(text)
    return name


def means(model, measures=None, **start):
    found = analytic.summary(model, measures, **start).to_frame()
    return dict(zip(found["measure"], found["mean"], strict=True))


def unhealthy(source, **options):
    studies = load(source, Options(last_age="close", **options))
    return [means(study.model, study.measures)["unhealthy"] for study in studies]


@pytest.mark.parametrize("layout", ["long", "wide", "matrix", "columns", "dtms"])
@pytest.mark.parametrize("seed", range(6))
def test_the_order_and_the_names_in_a_file_change_no_result(layout, seed):
    rng = np.random.default_rng(seed)
    names = [*map(str, rng.permutation(["Mild", "Care", "Work", "Frail"])[:3]), "Dead"]
    P, ages = rng.dirichlet(np.ones(4), (3, 3)), [60, 62, 64]
    P[-1] = np.eye(4)[-1]
    rows = [(ages[a], names[i], names[j], P[a, i, j]) for a, i, j in np.ndindex(P.shape)]
    table = pd.DataFrame(rows, columns=["age", "from", "to", "p"])
    if layout == "long" and seed % 2:
        table.columns = ["Age", "origin", "DESTINATION", "probability"]
    elif layout == "wide":
        table = table.assign(move=table["from"] + "->" + table["to"])
        table = table.pivot(index="age", columns="move", values="p").reset_index()
    elif layout in ("matrix", "columns"):
        down, across = ("from", "to") if layout == "matrix" else ("to", "from")
        table = table.pivot(index=["age", down], columns=across, values="p").reset_index()
    elif layout == "dtms":
        labels = [f"{state}_{age}" for state in names[:3] for age in ages] + ["Dead"]
        table = pd.DataFrame(0.0, labels, labels)
        table.loc["Dead", "Dead"] = 1
        for age, origin, target, p in rows:
            if p:
                table.loc[f"{origin}_{age}", target + f"_{age + 2}" * (target != "Dead")] = p
    table = table.iloc[rng.permutation(len(table)), rng.permutation(table.shape[1])]
    table.to_csv("table.csv", index=layout == "dtms")
    steps = np.eye(3)[0] + P[0, 0, :3] + P[0, 0, :3] @ P[1, :, :3]
    measures = {name: rewards.occupancy(name, timing="start") for name in names[:3]}
    for source in (table, "table.csv"):
        found = means(mcwr.read_transitions(source), measures, start=names[0])
        assert list(found.values()) == pytest.approx(2 * steps)


@pytest.mark.parametrize("seed", range(6))
def test_the_order_in_a_life_table_changes_no_result(seed):
    rng = np.random.default_rng(seed)
    columns = {"age": ["70-74", "75-79", "80+"], "lx": [1000, 900, 740], "qx": [0.1, 16 / 90, 1]}
    table = pd.DataFrame(columns | {"Lx": [4760, 4130, 6660], "Tx": [15550, 10790, 6660]})
    model = mcwr.read_life_table(
        table.iloc[rng.permutation(3), rng.permutation(5)], last_age="open"
    )
    assert means(model)["total"] == pytest.approx(15.55)


def test_numbered_rows_and_columns_of_a_frame_go_by_their_labels():
    frame = pd.DataFrame([[0.5, 0.25, 0.25], [0, 0.5, 0.5], [0, 0, 1]], [1, 2, 3], [1, 2, 3])
    assert means(mcwr.read_transitions(frame[[2, 3, 1]]))["total"] == pytest.approx(2.5)


def test_of_two_columns_of_ages_the_lower_is_used():
    with pytest.warns(ModelWarning, match="'age_lo' is used"):
        found = mcwr.read_values(file("age_hi,age_lo,cost\n54,50,1\n59,55,2\n"), "cost")
    assert found.ages.tolist() == [50, 55]


@pytest.mark.parametrize("name", ["healthy", "disability-free", "proportion without disability"])
def test_a_share_healthy_is_not_taken_for_the_share_unhealthy(name):
    shares = file(f"age,{name}\n60,0.9\n61,0.7\n", "shares.csv")
    with pytest.warns(ModelWarning, match="1 minus it"):
        assert unhealthy(file(LIFE), prevalence=shares) == pytest.approx([0.15])
    with pytest.warns(ModelWarning, match="of the healthy"):
        assert mcwr.read_prevalence(shares).values.tolist() == [0.9, 0.7]
    assert mcwr.read_prevalence(shares, name).values.tolist() == [0.9, 0.7]
    text = 'format=1\nobserved_prevalence={file="shares.csv"}\n'
    text += 'model={file="table.csv",last_age="close"}'
    with pytest.warns(ModelWarning, match="1 minus it"):
        study = mcwr.read_study(file(text, "study.toml"))
    assert study.observed_prevalence.values == pytest.approx([0.1, 0.3])


@pytest.mark.parametrize("name", ["unhealthy", "not_healthy", "less than good health"])
def test_a_share_unhealthy_is_left_alone(name):
    shares = file(f"age,{name}\n60,0.1\n61,0.3\n", "shares.csv")
    assert unhealthy(file(LIFE), prevalence=shares) == pytest.approx([0.15])


@pytest.mark.parametrize("name", ["gender", "group"])
def test_populations_are_joined_under_another_name(name):
    shares = file(f"{name},age,limited\nmale,60+,0.1\nfemale,60+,0.2\n", "shares.csv")
    options = {"prevalence": shares, "by": ("sex",)}
    assert unhealthy(file(BY_SEX), **options) == pytest.approx([0.2, 0.1])
    with pytest.warns(ModelWarning, match=f"Leave '{name}' out"):
        assert unhealthy(file(BY_SEX), where={name: "female"}, **options) == pytest.approx(
            [0.2, 0.1]
        )


def test_populations_that_cannot_be_joined_warn():
    shares = file("g,age,limited\n1,60+,0.1\n2,60+,0.2\n", "shares.csv")
    with pytest.warns(ModelWarning, match="no column for 'sex'"):
        unhealthy(file(BY_SEX), prevalence=shares + ":limited", by=("sex",), where={"g": "2"})


def workbook(values, style):
    book = openpyxl.Workbook()
    for row in [["A title"], [], ["age", "disabled (%)"], [60, values[0]], [61, values[1]]]:
        book.active.append(row)
    book.active["B4"].number_format = book.active["B5"].number_format = style
    book.save("shares.xlsx")
    return "shares.xlsx"


def test_cells_formatted_as_percentages_are_divided_once():
    for values, style in (([0.205, 0.31], "0.0%"), ([20.5, 31], '0.0"%"')):
        assert mcwr.read_prevalence(workbook(values, style)).values == pytest.approx([0.205, 0.31])
    for source in (workbook([0.205, 0.31], "0%"), file("age,disabled\n60,20.5%\n61,31%\n")):
        with pytest.warns(ModelWarning, match="--per.* is not used"):
            assert mcwr.read_prevalence(source, per=100).values == pytest.approx([0.205, 0.31])


def test_fractions_under_a_percent_sign_warn():
    source = file("age,disabled (%)\n60,0.2\n61,0.3\n")
    with pytest.warns(ModelWarning, match="none is above 1"):
        mcwr.read_prevalence(source)
    assert mcwr.read_prevalence(source, per=1).values.tolist() == [0.2, 0.3]


@pytest.mark.parametrize("name", ["lower 95%", "2.5%", "CI95% low", "95 % CI low", "lower_95pct"])
@pytest.mark.parametrize("per", [1, 100])
def test_the_level_of_an_interval_is_no_scale(name, per):
    table = pd.DataFrame({"age": [70, 75], name: np.array([0.18, 0.28]) * per})
    assert mcwr.read_prevalence(table, name).values == pytest.approx([0.18, 0.28])


def test_a_cause_of_death_in_whole_numbers_is_kept():
    source = file("from,H,U,cancer,other,n\nH,0,120,10.5,20,800\nU,250,0,100.5,50,90\n")
    rates = {"rates": True, "per": 1000}
    with pytest.warns(ModelWarning, match="'other'.* taken as a cause"):
        model = mcwr.read_transitions(source, **rates)
    assert model == mcwr.read_transitions(source, absorbing=["cancer", "other"], **rates)
    expected = [[0, 0.12, 0.0105, 0.02], [0.25, 0, 0.1005, 0.05]]
    assert model == mcwr.from_rates(expected, states=["H", "U"], absorbing=["cancer", "other"])
    assert "not used: 'n'" in model.notes[0]


def test_a_cause_of_death_with_a_damaged_cell_is_named():
    source = file("from,H,U,cancer,other\nH,0,0.1,#REF!,0.02\nU,0.2,0,0.1,0.05\n")
    with pytest.warns(ModelWarning, match="'cancer'.* line 2 has no number"):
        mcwr.read_transitions(source, rates=True)


def test_row_sums_tell_a_cause_from_a_count():
    causes = mcwr.read_transitions(file("from,H,U,a,b\nH,80,10,4,6\nU,20,60,15,5\n"))
    assert causes.absorbing == ("a", "b")
    counted = mcwr.read_transitions(file("from,H,U,D,people\nH,.8,.1,.1,60\nU,.2,.6,.2,50\n"))
    assert counted.absorbing == ("D",)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (LIFE, {"rates": True}),
        (LIFE, {"absorbing": "X"}),
        (LIFE, {"orientation": "rows"}),
        ("age,lx\n60,10\n61,5\n", {"per": 1000}),
        (WIDE, {"orientation": "columns"}),
        (WIDE, {"columns": {"p": "HU"}}),
        ("from,to,p\nH,D,0.1\n", {"uneven": True}),
        (None, {"ages": (60, 70)}),
        (None, {"per": 100}),
    ],
)
def test_an_option_that_does_not_apply_is_named(text, options):
    if text is None:
        mcwr.write_model(mcwr.Model([[0.9, 0.1]], states="H"), "table.csv")
    with pytest.warns(ModelWarning, match=f"--{next(iter(options))}.* is not used"):
        mcwr.read_transitions(file(text) if text else "table.csv", last_age="close", **options)


STUDY = 'format=1\n[model]\nkind="rates"\nstates=["H","U"]\nrates={"H -> U"=0.05,"* -> D"=0.02'


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (',"H->U"=0.5}', {}, "'H -> U' two values, 0.05 and 0.5"),
        ("}\n[values]\ncost=3", {}, "uses the values 'cost'"),
        ('}\n[measures.a]\nkind="entries"\nstates="U"', {"timing": "end"}, "changes none"),
    ],
)
def test_what_a_study_cannot_use_is_named(text, options, message):
    with pytest.warns(ModelWarning, match=message):
        load(file(STUDY + text, "study.toml"), Options(**options))


def test_a_study_tells_its_timing_and_whether_it_is_pooled():
    source = file('timing="end"\npooled=true\n' + STUDY + "}", "study.toml")
    assert (mcwr.read_study(source).timing, mcwr.read_study(source).pooled) == ("end", True)
    assert load(source, Options(timing="start"))[0].timing == "start"


def test_two_transitions_for_one_column_and_two_values_in_a_record_are_named():
    columns = {"H->U": "a", "U->H": "a", "H->D": "b", "U->D": "c"}
    with pytest.warns(ModelWarning, match="'column 1' two values"):
        mcwr.read_transitions(file("a,b,c\n0.1,0.2,0.3\n"), columns=columns)
    with pytest.warns(ModelWarning, match="'cost' two values, 1 and 2"):
        mcwr.read_values(file('[{"age": 60, "cost": 1, "cost": 2}]', "costs.json"))


@pytest.mark.parametrize("name", mcwr.examples.NAMES)
def test_a_bundled_example_gives_no_warning(name):
    assert load(name, Options())[0].model == mcwr.examples.study(name).model
