"""`mcwr inspect` shows what the readers did, and the commands that it prints give the results."""

import io
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from fitting.small_panels import counted

import mcwr

# Deaths fall in the middle of the year: 0.5 + 0.8 + 0.8 * 0.5 years for women.
LIFE = "age,qx\n70,0.2\n71,0.5\n72,1\n"
SEXES = "sex,age,qx\nF,70,0.2\nF,71,0.5\nF,72,1\nM,70,0.5\nM,71,0.5\nM,72,1\n"
PANEL = "id,age,state,sex\n1,70,H,f\n1,72,U,f\n1,73.5,dead,f\n2,80,H,m\n2,82,H,m\n"


@pytest.fixture
def shown(command):
    """The sections of the output by their titles, each as its lines."""

    def of(text, options="", name="t.csv"):
        if text is not None:
            Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
        status, out, err = command(["inspect", name, *shlex.split(options)])
        assert status == 0, err
        parts = (part.split("\n  ") for part in re.split(r"\n\n(?=\S)", out.strip()))
        return {title: lines for title, *lines in parts}

    return of


def cells(lines):
    return [re.split(r"\s{2,}", line.strip()) for line in lines]


def roles(sections):
    """Each column's name and role, by where the heading has them."""
    head, *rows = next(lines for title, lines in sections.items() if title.startswith("Columns"))
    name, role, values = (head.index(word) for word in ("name", "role", "first values"))
    return {row[name:role].strip(): row[role:values].strip() for row in rows}


def means(command, line, measure="total"):
    status, out, err = command([*shlex.split(line)[1:], "--format", "csv"])
    assert status == 0, err
    rows = pd.read_csv(io.StringIO(out))
    return rows.loc[rows["measure"] == measure, "mean"].tolist()


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("age,qx,dx\n70,0.2,20\n71,1,80\n", "", {"age": "age", "qx": "qx", "dx": "not used"}),
        ("x,risk\n70,0.2\n71,1\n", "--columns qx=risk", {"x": "age", "risk": "qx"}),
        (  # The rates are there for one age alone, so the reader leaves them out.
            "age,qx,mx\n70,0.2,0.22\n71,0.5,\n72,1,\n", "",
            {"age": "age", "qx": "qx", "mx": "not used"},
        ),
        (
            "age,deaths,exposure\n70+,5,200\n", "",
            {"age": "age", "deaths": "deaths", "exposure": "exposure"},
        ),
        (
            "age,qx,ill\n70,0.2,0.1\n71,1,0.2\n", "--prevalence ill",
            {"age": "age", "qx": "qx", "ill": "prevalence"},
        ),
        (
            "p12,p13,p23,n\n0.1,0.1,0.3,50\n", "",
            {"p12": "1->2", "p13": "1->3", "p23": "2->3", "n": "not used"},
        ),
        (
            "dest,origin,prob,t\nD,H,0.1,5\nD,H,0.2,6\n", "",
            {"dest": "to", "origin": "from", "prob": "p", "t": "age"},
        ),
        ("s,H,U\nH,0.9,0.1\nU,0.7,0.2\n", "", {"s": "from", "H": "to H", "U": "to U"}),
        ("s,H,U\nH,0.9,0.7\nU,0.1,0.2\n", "", {"s": "to", "H": "from H", "U": "from U"}),
        ("age,healthy\n70,0.9\n71,0.8\n", "", {"age": "age", "healthy": "share healthy"}),
        ("age,cases,n\n70,1,10\n71,2,10\n", "", {"age": "age", "cases": "cases", "n": "total"}),
        ("age,state,n\n70,H,9\n70,U,1\n", "", {"age": "age", "state": "state", "n": "count"}),
        (PANEL, "", {"id": "person", "age": "age", "state": "state", "sex": "covariate"}),
        (
            "age1,age2,adl1,adl2\n70,72,0,1\n", "--columns state=adl{wave}",
            {"adl / adl{wave}": "state", "age / age{wave}": "age", "wave": "covariate"},
        ),
    ],
)  # fmt: skip
def test_each_column_has_the_role_that_its_reader_gave_it(shown, text, options, expected):
    assert roles(shown(text, options)) == expected


def test_the_place_of_the_table_is_shown(shown):
    text = (
        "Sterbetafel für Frauen\n\n" + SEXES.replace(",", ";").split("M")[0] + "Source: made up\n"
    )
    found = shown(text.encode("utf-16"))
    assert dict(cells(found["t.csv: a life table"])) == {
        "format": "text",
        "encoding": "utf-16-le",
        "separator": "';'",
        "header": "line 3",
        "table": "3 rows and 3 columns, from lines 4 to 6",
    }
    assert cells(found["Cells"]) == [
        ["A", "B", "C"], ["1", "skipped", "Sterbetafel für Frauen"],
        ["3", "header", "sex", "age", "qx"],
        ["4", "F", "70", "0.2"], ["5", "F", "71", "0.5"], ["6", "F", "72", "1"],
        ["7", "skipped", "Source: made up"],
    ]  # fmt: skip


def test_a_workbook_names_its_sheets_and_then_the_one_read(shown):
    with pd.ExcelWriter("t.xlsx") as book:
        for sheet in ("men", "women"):
            pd.read_csv(io.StringIO(LIFE)).to_excel(book, sheet_name=sheet, index=False)
    assert "'men', 'women'" in shown(None, name="t.xlsx")["Still to be chosen or corrected"][0]
    assert ["sheet", "women"] in cells(shown(None, "--sheet 2", "t.xlsx")["t.xlsx: a life table"])


def test_the_commands_run_one_population_or_all(shown, command):
    found = shown(SEXES.replace("F,", "all women,"), "--last-age close", "my table.csv")
    assert found["Populations"] == ["sex: 'all women', 'M'"]
    assert roles(found)["sex"] == "population"
    assert means(command, *found["To run this population"]) == pytest.approx([1.7])
    assert means(command, *found["To run them all"]) == pytest.approx([1.7, 1.25])


def test_the_command_for_a_prevalence_carries_its_options(shown, command):
    Path("LIFE_TABLE").write_text(LIFE)
    text, title = "sex,age,ill,se\nF,70+,50,2\nM,70+,20,3\n", "If it is meant as a prevalence"
    assert "with --prevalence" in shown(text)[title][-1]
    assert "--per 100" in "".join(shown(text, "--prevalence ill --where sex=F")[title])
    (line,) = shown(text, "--prevalence ill --per 100")["To use it with a life table"]
    assert means(command, line, "unhealthy") == pytest.approx([0.85])


def test_a_table_that_is_not_found_can_be_located_from_its_cells(shown, command):
    text = "a,b\n1,2\n3,4\n5,6\n7,8\n9,10\n11,12\n13,14\n,,age,qx\n,,70,0.2\n,,71,0.5\n,,72,1\n"
    head, *rows = shown(text)["Cells"]
    row = next(row for row in rows if "age" in row)
    corner = head[row.index("age")] + row.split()[0]
    assert corner == "C9"
    assert means(command, *shown(text, f"--cells {corner}")["To run it"]) == pytest.approx([1.7])


def test_a_panel_takes_the_options_of_fit(shown):
    found = shown(PANEL.replace("dead", "8"), "--absorbing dead=8,9 --states H,U")
    assert found["What was read"][0] == "Panel of 2 people, 4 interviews and 1 death"
    assert found["To fit it"] == ["mcwr fit t.csv --absorbing dead=8,9 --states H,U"]


def test_lives_are_offered_to_validate(shown):
    found = shown("id,healthy,total\n1,2.5,3.5\n2,0.5,0.5\n", "--decimal .")
    line = next(lines for title, lines in found.items() if "as lives" in title)
    assert line == ["mcwr validate MODEL --lives t.csv --lives-option decimal=."]


def test_files_that_are_no_tables(shown, command):
    imach = "stepm=12 nlstate=1 ndeath=1 mle=0\nmodel=1+age+V1\n12 0 0 1\n"
    assert "'V1'" in shown(imach)["Still to be chosen or corrected"][0]
    # The log-odds of dying are 0, so that two steps are lived, less a half.
    assert means(command, *shown(imach, "--where V1=0")["To run it"]) == pytest.approx([1.5])
    Path("life.csv").write_text(LIFE)
    study = shown('format = 1\n[model]\nfile = "life.csv"\n', name="s.toml")
    assert "Files read: 's.toml', 'life.csv'." in study["What was read"]
    mcwr.write_fit(mcwr.fit.logits(mcwr.read_panel(counted()), "sex"), "fit.json")
    fit = shown(None, name="fit.json")
    assert "fit.json: a saved fit" in fit and fit["Populations"] == ["sex: 'f', 'm'"]


def test_standard_input_is_read(command):
    assert "\n  mcwr summary -\n" in command("inspect -", piped=LIFE)[1]


def test_a_files_text_cannot_act_on_the_terminal(command):
    rows = "".join(f"[red]\x1b[2J\x9b{row}\n" for row in SEXES.splitlines()[1:])
    Path("t.csv").write_text(f"\x1b]0;title\x07\nsex\u202e,age,qx\n{rows * 9}", encoding="utf-8")
    status, out, err = command("inspect t.csv")
    assert status == 0 and r"[red]\x1b[2J" in out
    assert (out + err).replace("\n", "").isprintable()


@pytest.mark.parametrize("option", ["--layout zz", "--decimal x", "--encoding zz", "--cells ?"])
def test_a_wrong_option_is_what_remains_to_be_corrected(shown, option):
    assert repr(option.split()[1]) in shown(LIFE, option)["Still to be chosen or corrected"][0]


def test_a_file_that_is_not_there_is_an_error(command):
    assert command("inspect absent.csv")[0] == 2


def test_only_errors_about_cells_and_columns_name_the_command(command):
    Path("t.csv").write_text(LIFE.replace("qx", "risk"))
    assert "`mcwr inspect FILE`" in command("summary t.csv")[2]
    assert "mcwr inspect" not in command("summary italy --start X")[2]
