"""The advice of every reading error that names an option leads to the right result.

To add an error, add one entry to `CASES`. The last test lists the errors that have none.
"""

import io
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata
from advice.follower import AS_TOLD, DROP, Call, Run, follow
from advice.sites import sites
from fitting.small_panels import COUNTS, counted, life_expectancy
from scipy.io import savemat

import mcwr
from mcwr import inputs

INPUTS = Path(inputs.__file__).resolve().parent

# Deaths fall in the middle of the year, so that 0.5 + 0.8 + 0.8 * 0.5 years are lived.
LIFE, E70 = "age,qx\n70,0.2\n71,0.5\n72,1\n", 1.7
# With a constant rate m in an open group, 1 / m years are lived.
RATE, E_RATE = 0.25, 4.0
# From H, the fundamental matrix of [[0.8, 0.1], [0.2, 0.5]] has 6.25 + 1.25 steps, less a half.
HEAD, ROW, CHAIN = "HH,HU,HD,UH,UU,UD", "0.8,0.1,0.1,0.2,0.5,0.3", 7.0
SURVIVAL = np.array([[0.8, 0.1], [0.2, 0.5]])
MOVES = [("H", "U", 0.1), ("H", "D", 0.1), ("U", "H", 0.2), ("U", "D", 0.3)]
# As rates, these have the same fundamental matrix, and no half is taken off.
RATES = 7.5
GENERATOR = "from,H,U,D\nH,-0.2,0.1,0.1\nU,0.2,-0.5,0.3\n"
# Half of each year of LIFE is lived in ill health.
ILL, HALF = "age,ill\n70,0.5\n71,0.5\n72,0.5\n", 0.85
# Two people. The first is ill at 72 and dead at 73.5, and the second is well at 80 and 82.
PANEL = "id,age,state\n1,70,H\n1,72,U\n1,73.5,dead\n2,80,H\n2,82,H\n"
SEEN = [70, 72, 73.5, 80, 82, 0, 1, 2, 0, 0]


def long(head, times=1):
    return head + "\n" + "".join(f"{a},{b},{p * times:g}\n" for a, b, p in MOVES)


def table(text, answers, expected=E70, given=""):
    """`mcwr summary` of one file."""
    name = "t.xlsx" if callable(text) else "t.csv"
    return Run({name: text}, f"summary {name} {given}", answers, expected)


def prevalence(text, answers, given=""):
    files = {"t.csv": LIFE, "p.csv": text}
    return Run(files, f"summary t.csv --prevalence p.csv {given}", answers, HALF, "unhealthy")


def values(text, answers, expected, **given):
    def read(path, **keywords):
        return mcwr.read_values(path, **keywords).values.tolist()

    return Call({"v.csv": text}, read, answers, expected, given)


def survey(text, answers, expected, **given):
    def read(path, levels=None, **keywords):
        return mcwr.read_survey(path, "adl", **keywords).prevalence(levels).values.tolist()

    return Call({"s.csv": text}, read, answers, expected, given)


def panel(text, answers, expected=SEEN, **given):
    """The ages and then the states of a panel's rows."""

    def read(path, **keywords):
        rows = mcwr.read_panel(path, **keywords).interviews
        return [*rows.age, *rows.state]

    return Call({"p.csv": text}, read, answers, expected, given, has_command=True)


def workbook(chart=False, **sheets):
    def write(path):
        with pd.ExcelWriter(path, engine="openpyxl") as book:
            for name, text in sheets.items():
                rows = pd.DataFrame([line.split(",") for line in text.splitlines()])
                rows.to_excel(book, sheet_name=name, header=False, index=False)
            if chart:
                from openpyxl.chart import BarChart

                book.book.create_chartsheet("figure").add_chart(BarChart())

    return write


def matlab(**objects):
    return lambda path: savemat(path, objects)


def rds(text):
    return lambda path: rdata.write_rds(path, pd.read_csv(io.StringIO(text), dtype=float))


def saved_fit(path):
    mcwr.write_fit(mcwr.fit.logits(mcwr.read_panel(counted()), "sex"), path)


def with_column(text, name, *cells):
    """`text` with another column. Its last cell is repeated."""
    head, *rows = text.splitlines()
    cells = [*cells, *[cells[-1]] * len(rows)]
    return "\n".join([f"{head},{name}", *(f"{r},{c}" for r, c in zip(rows, cells, strict=False))])


SEXES = "sex,age,qx\nF,70,0.2\nF,71,0.5\nF,72,1\nM,70,0.3\nM,71,0.6\nM,72,1\n"
# The log-odds of dying are 0 where V1 is 0, so half die in each step: 2 steps, less a half.
IMACH = "stepm=12 nlstate=1 ndeath=1 mle=0\nmodel=1+age+V1\n12 0 0 1\n"
DATED = "id,date,birth,state\n1,{},1930-01-01,H\n1,{},1930-01-01,U\n"
CODED = PANEL.replace("H", "1").replace("U", "2")
DIED = "id,age,state,{}\n1,70,H,{when}\n1,72,U,{when}\n2,80,H,\n2,82,H,\n"

CASES = {
    # Files and cells
    "several sheets": table(workbook(men=ILL, women=LIFE), ["--sheet women"]),
    "a chart's sheet": table(workbook(True, women=LIFE), ["--sheet women"], given="--sheet figure"),
    "a sheet of a text": table(LIFE, ["drop --sheet"], given="--sheet 2"),
    "a wrong encoding": table(
        LIFE.replace("age", "età").encode("cp1252"), ["--encoding cp1252"], given="--encoding utf-8"
    ),
    "a doubtful decimal mark": table("age;lx\n70;1.000\n71;800\n72;400\n73;0\n", ["--decimal ,"]),
    "a wrong decimal mark": table(
        LIFE.replace(",", ";").replace(".", ","), ["--decimal ,"], given="--decimal ."
    ),
    "two columns of one name": table(
        "sex,sex,age,qx\nF,x,70,0.2\nF,x,71,0.5\nF,x,72,1\n",
        ["instead --where 'column 1=F'"],
        given="--where sex=F",
    ),
    "two tables side by side": table(
        "age,qx,age,ill\n70,0.2,60,0.1\n71,0.5,65,0.2\n72,1,75,0.3\n", ["--cells"]
    ),
    "a range that is none": table(LIFE, ["--cells A1:B4"], given="--cells B4:A1"),
    "a range with nothing in it": table(LIFE, ["--cells A1:B4"], given="--cells D1:E4"),
    "an empty header": table("Women\n\n" + LIFE, ["--cells"], given="--cells 2"),
    "several objects": Run(
        {"t.mat": matlab(U=SURVIVAL, V=SURVIVAL / 2)},
        "summary t.mat --orientation rows",
        ["--sheet"],
        CHAIN,
    ),
    "an object without a name": Run(
        {"t.rds": rds(LIFE)}, "summary t.rds --sheet women", ["drop --sheet"], E70
    ),
    "matrices without ages": Run(
        {"t.mat": matlab(U=np.dstack([SURVIVAL] * 3))},
        "summary t.mat --orientation rows --last-age open",
        ["--ages"],
        CHAIN,
    ),
    # Populations
    "several populations": table(SEXES, ["--where sex=F"]),
    "all populations": table(SEXES, ["--by sex"]),
    "an unknown label": table(SEXES, ["--where sex=F"], given="--where sex=female"),
    "no label": values(SEXES, [{"where": {"sex": "M"}}], [0.3, 0.6, 1], where={"sex": []}),
    # Ages
    "ages outside the table": table(LIFE, ["--ages 70-72"], given="--ages 20-30"),
    "one age for a range": Call(
        {"t.csv": LIFE},
        lambda path, **given: mcwr.read_life_table(path, **given).ages.tolist(),
        [{"ages": (71, 72)}],
        [71, 72],
        {"ages": 71},
    ),
    # Of 100, 20 die in the first year and 40 in the second, and 40 in the next three.
    "a gap": table(
        "age,qx\n70,0.2\n71,0.5\n72,1\n75,1\n", ["--uneven"], 0.2 * 0.5 + 0.4 * 1.5 + 0.4 * 3.5
    ),
    "a step that the ages deny": table(LIFE, ["drop --step"], given="--step 5"),
    # Life tables
    "no layout": table(LIFE.replace("qx", "risk"), ["--columns qx=risk"]),
    "a life table's age": table(LIFE.replace("age", "jaar"), ["--columns age=jaar"]),
    "a life table's risks": table(
        LIFE.replace("qx", "risk"), ["--columns qx=risk"], given="--layout life-table"
    ),
    "two columns of qx": table(
        with_column(LIFE, "qx_men", 0.3, 0.6, 1), ["--columns 'qx=column 2'"]
    ),
    "numbers without a name": table(LIFE.replace("qx", "value"), ["--columns qx=value"]),
    "deaths without exposures": table(
        "age,died,years\n70+,5,20\n",
        ["--columns exposure=years"],
        E_RATE,
        "--columns deaths=died --time continuous",
    ),
    "qx per thousand": table(
        "age,qx\n70,200\n71,500\n", ["--per"], 0.5 + 0.8, given="--last-age close"
    ),
    "mx per thousand": table(
        f"age,mx\n70+,{1000 * RATE}\n", ["--per"], E_RATE, "--time continuous"
    ),
    "qx on another scale than lx": table(
        "age,qx,lx\n70,200,100000\n71,500,80000\n72,1000,40000\n", ["--per 1000"], given="--per 1e4"
    ),
    # Transitions
    "a wide table's age": table(
        f"jaar,{HEAD}\n70,{ROW}\n71,{ROW}\n", ["--columns age=jaar"], CHAIN, "--last-age open"
    ),
    "a wide table's transition": table(
        "stay,risk\n0.75,0.25\n", ["--columns 'H->U=risk'"], 3.5, "--layout wide"
    ),
    "two sets of transitions": table(
        "pHU,pHD,pUH,pUD,qHU,qHD,qUH,qUD\n0.1,0.1,0.2,0.3,0.01,0.01,0.02,0.03\n",
        ["--columns"],
        CHAIN,
    ),
    "a long table's ends": table(
        long("was,is,p"), ["--columns from=was", "--columns to=is"], CHAIN, "--layout long"
    ),
    "a long table's numbers": table(
        with_column(long("from,to,mid"), "low", 0.05), ["--columns p=mid"], CHAIN
    ),
    "a matrix's labels": table(
        "a,b,c,e,f,g,k,l,was,H,U,D\n"
        + "".join("x," * 8 + row for row in ("H,0.8,0.1,0.1\n", "U,0.2,0.5,0.3\n")),
        ["--columns from=was"],
        CHAIN,
        "--layout matrix",
    ),
    "a matrix's orientation": table("0.5,0.1\n0.2,0.3\n", ["--orientation"], 0.8 / 0.33 - 0.5),
    "rates or probabilities": table(long("from,to,rate"), ["--rates"], RATES, "--time continuous"),
    "probabilities called rates": table(long("from,to,rate"), ["--no-rates"], CHAIN),
    "negative probabilities": table(GENERATOR, ["--rates"], RATES, "--time continuous --no-rates"),
    "percentages": table(long("from,to,p", 100), ["--per"], CHAIN),
    "headers on two scales": table(
        "HU (%),HD,UH,UD\n10,10,20,30\n",
        ["--per 100"],
        CHAIN,
        "--columns 'H->U=HU (%)'",
    ),
    "neither staying nor dying": table(
        "HU,UH,fit dies,ill dies\n0.1,0.2,0.1,0.3\n",
        ["--columns 'H->D=fit dies,U->D=ill dies'"],
        CHAIN,
    ),
    "a state that nobody leaves": table(
        long("from,to,p").replace("U,D", "U,moved"), ["--absorbing D,moved"], CHAIN
    ),
    "an unknown absorbing state": table(
        long("from,to,p"), ["--absorbing D"], CHAIN, "--absorbing X"
    ),
    "a living absorbing state": table(long("from,to,p"), ["--absorbing D"], CHAIN, "--absorbing U"),
    # IMaCh
    "IMaCh's covariates": table(IMACH, ["--where V1=0"], 1.5, "--last-age open"),
    "IMaCh's populations": table(IMACH, ["drop --by"], 1.5, "--last-age open --by V1 --where V1=0"),
    "IMaCh's step": table(
        "# Age p1-1 (SE) p1-2 (SE)\n70 0.5 (0.1) 0.5 (0.1)\n71 0.5 (0.1) 0.5 (0.1)\n",
        ["--step 1"],
        1.5,
        "--last-age open",
    ),
    # Fits
    "a fit by what it lacks": Run(
        {"fit.json": saved_fit},
        "summary fit.json --by region --start H --ages 70-71 --last-age open",
        ["--by sex"],
        life_expectancy(COUNTS["f"]),
        tolerance=1e-5,
    ),
    # Values and surveys
    "which prevalence": prevalence(with_column(ILL, "se", 0.1), ["--prevalence-option column=ill"]),
    "shares in percent": Call(
        {"p.csv": "age,ill\n70,12\n71,15\n"},
        lambda path, **given: mcwr.read_prevalence(path, **given).values.tolist(),
        [{"per": AS_TOLD}],
        [0.12, 0.15],
    ),
    "a prevalence in percent": prevalence(ILL.replace("0.5", "50"), ["--prevalence-option"]),
    "the age of counts": prevalence(
        "jaar,cases,total\n70,1,2\n71,2,4\n72,3,6\n", ["--prevalence-option columns=age=jaar"]
    ),
    "cases above their total": prevalence(
        "age,cases,total,asked\n70+,4,1,8\n", ["--prevalence-option columns=total=asked"]
    ),
    "cases without a total": prevalence(
        "age,a,b\n70+,4,8\n",
        ["--prevalence-option columns=total=b"],
        "--prevalence-option columns=cases=a",
    ),
    "counts without states": prevalence(
        "age,a,b\n70+,H,4\n70+,U,4\n",
        ["--prevalence-option columns=state=a"],
        "--prevalence-option columns=count=b",
    ),
    "counts in two ways": prevalence(
        "age,state,n\n70+,H,4\n70+,U,4\n",
        ["--prevalence-option columns=state=state,count=n"],
        "--prevalence-option columns=state=state,total=n",
    ),
    "counts of one state": prevalence(
        "age,state,n\n70+,H,4\n70+,U,4\n",
        ["drop --prevalence-option"],
        "--prevalence-option where=state=U",
    ),
    "which states are cases": prevalence(
        "age,state,n\n70+,well,4\n70+,mild,3\n70+,severe,1\n", ["--prevalence-option"]
    ),
    "labels without a population": Run(
        {"t.csv": SEXES.split("M")[0], "p.csv": "sex,age,prevalence\n2,70+,0.5\n1,70+,0.1\n"},
        "summary t.csv --prevalence p.csv --prevalence-option join=sex=F:2,M:1",
        ["--where sex=F"],
        HALF,
        "unhealthy",
    ),
    "values without ages": values("sex,cost\nf,3\nm,4\n", [{"where": AS_TOLD}], [3]),
    "the age of values": values("jaar,cost\n70,3\n71,4\n", [{"columns": {"age": "jaar"}}], [3, 4]),
    "an unknown role": values(
        "jaar,cost\n70,3\n71,4\n",
        [{"columns": DROP}, {"columns": {"age": "jaar"}}],
        [3, 4],
        columns={"ages": "jaar"},
    ),
    "values per thousand": values("age,cost per 1000\n70,3\n", [{"per": AS_TOLD}], [0.003]),
    "a repeated name": values(
        ",Men,Women\nage,cost,cost\n70,3,5\n71,4,6\n", [{"column": AS_TOLD}], [3, 4], column="cost"
    ),
    "a survey's age": survey("jaar,adl\n70,0\n70,1\n", [{"columns": {"age": "jaar"}}], [0.5]),
    "a survey's answers": survey("age,adl\n70,a\n70,b\n", [{"levels": "b"}], [0.5]),
    "a vacant age": survey("age,adl\n70,0\n72,1\n", [{"groups": [70]}], [0.5]),
    # Panels
    "a panel's roles": panel(
        PANEL.replace("id,age,state", "who,jaar,adl"),
        [
            {"columns": {"state": "adl"}},
            {"columns": {"person": "who"}},
            {"columns": {"age": "jaar"}},
        ],
    ),
    "a wrong column of people": panel(
        with_column(PANEL.replace("id", "who"), "id", 1, 2, 3, 4, 5),
        [{"columns": {"person": "who"}}],
    ),
    "too many states": panel(
        "id,age,state\n" + "".join(f"1,{k},{k}\n" for k in range(102)),
        [{"states": {"low": list(range(51)), "high": list(range(51, 102))}}],
        [*range(102), *[0] * 51, *[1] * 51],
    ),
    "a code with no meaning": panel(
        CODED.replace("dead", "3"), [{"absorbing": "3"}], states=["1", "2"]
    ),
    "a state that lives and dies": panel(
        CODED.replace("dead", "3"),
        [{"states": {"H": 1, "U": 2}}],
        states={"H": 1, "U": 2, "D": 3},
        absorbing={"D": 3},
    ),
    "a code with two meanings": panel(PANEL, [{"missing": DROP}], states=["H", "U"], missing="U"),
    "a name that is a code": panel(
        CODED.replace("dead", "x") + "3,60,1\n3,61,9\n",
        [{"absorbing": {"x": ["x", 9]}}],
        [70, 72, 73.5, 80, 82, 60, 61, 0, 1, 2, 0, 0, 0, 2],
        absorbing={"x": 9},
    ),
    "weights of 0": panel(with_column(PANEL, "pweight", 0), [{"columns": AS_TOLD}]),
    "a blank stratum": panel(with_column(PANEL, "stratum", 1, 1, 1, ""), [{"columns": AS_TOLD}]),
    "the age at entry": panel(
        with_column(PANEL.replace("age", "at"), "age", 70, 70, 70, 80), [{"columns": {"age": "at"}}]
    ),
    "two deaths at once": panel(
        PANEL + "1,73.5,died\n", [{"absorbing": {"dead": ["dead", "died"]}}]
    ),
    "life after death": panel(
        PANEL.replace("U", "D").replace("1,73.5,dead", "1,73.5,H"),
        [{"states": ["H", "D"], "absorbing": "none"}],
        [70, 72, 73.5, 80, 82, 0, 1, 0, 0, 0],
    ),
    "a person in two rows": panel(
        "id,age1,state1,age2,state2\n1,70,H,72,U\n1,80,H,82,H\n",
        [{"columns": AS_TOLD}],
        [70, 72, 80, 82, 0, 1, 0, 0],
    ),
    "two sets of states": panel(
        "age1,age2,state1,state2,r1state,r2state\n70,72,H,U,U,U\n",
        [{"columns": {"state": "state{wave}"}}],
        [70, 72, 0, 1],
    ),
    "the order of dates": panel(
        DATED.format("01/07/2000", "01/10/2002"), [{"dates": AS_TOLD}], [70.5, 72.75, 0, 1]
    ),
    "a month without a year": panel(
        "id,yy,mm,birth,state\n1,2000,4,1930-01,H\n1,2002,7,1930-01,U\n",
        [{"columns": {"year": "yy"}}],
        [70.25, 72.5, 0, 1],
        columns={"month": "mm"},
    ),
    "a death without a birth": panel(
        with_column(DIED.format("death", when="2003-07-01"), "b", "1930-01-01"),
        [{"columns": {"birth": "b"}}],
        [70, 72, 73.5, 80, 82, 0, 1, 2, 0, 0],
    ),
    "ages in months": panel(
        "id,age,date,state,death\n1,840,2000-01-01,H,2003-07-01\n1,864,2002-01-01,U,2003-07-01\n",
        [{"columns": {"age_months": "age"}}],
        [70, 72, 73.5, 0, 1, 2],
    ),
    "a death of no kind": panel(
        "id,age,state,death age\n1,70,H,73.5\n1,72,U,73.5\n2,80,H,\n2,82,a,\n3,80,H,\n3,82,b,\n",
        [{"absorbing": {"dead": ["a", "b"]}}],
        [70, 72, 73.5, 80, 82, 80, 82, 0, 1, 2, 0, 2, 0, 2],
        absorbing=["a", "b"],
    ),
    "a living state taken for death": panel(
        DIED.format("death age", when=73.5).replace("U", "D"), [{"states": ["H", "D"]}]
    ),
    "follow-up given twice": panel(
        with_column(PANEL, "age at end of follow up", 82), [{"follow_up": DROP}], follow_up=82
    ),
    "follow-up that is no date": panel(PANEL, [{"follow_up": 82}], follow_up="the end"),
    "follow-up without dates": panel(PANEL, [{"follow_up": 82}], follow_up="2018-12-31"),
}

# Errors whose advice is to change the file, with an option named only as what then applies.
NO_OPTION_MENDS = ("If they are different populations, add a column for",)


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    """What a case ends in, worked out once, and the lines at which all so far have raised."""
    found, reached = {}, set()

    def of(name):
        if name not in found:
            found[name] = follow(CASES[name], tmp_path_factory.mktemp("advice"), reached)
        return found[name], reached

    return of


@pytest.mark.parametrize("name", CASES)
def test_the_advice_leads_to_the_right_result(outcome, name):
    case = CASES[name]
    assert len(case.answers) in (1, 2, 3)
    assert outcome(name)[0] == pytest.approx(case.expected, rel=case.tolerance)


def test_every_error_that_names_an_option_has_a_case(outcome):
    reached = set()
    for name in CASES:
        with suppress(AssertionError, mcwr.InputError):  # The test above reports these.
            reached = outcome(name)[1]
    found = [site for folder in ("tables", "formats") for site in sites(INPUTS / folder)]
    assert all(any(words in site.text for site in found) for words in NO_OPTION_MENDS)
    uncovered = {
        f"{site.path.relative_to(INPUTS)}:{site.lines[0]}: {site.text[:150]}"
        for site in found
        if not any((site.path, line) in reached for line in site.lines)
        and not any(words in site.text for words in NO_OPTION_MENDS)
    }
    assert not uncovered, "No case follows the advice of:\n" + "\n".join(sorted(uncovered))
