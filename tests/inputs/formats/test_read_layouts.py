"""Each layout of transitions gives the model it spells out, and faults are located."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest

import mcwr
from mcwr import InputError
from mcwr.model.support import limits

P = np.array([[[0.5, 0.375, 0.125], [0.25, 0.5, 0.25]], [[0.5, 0.25, 0.25], [0.125, 0.375, 0.5]]])
WIDE = "age,HH,HU,HD,UH,UU,UD\n50,.5,.375,.125,.25,.5,.25\n51,.5,.25,.25,.125,.375,.5\n"
LONG = pd.DataFrame(
    [(50 + a, "HU"[i], "HUD"[j], P[a, i, j]) for a, i, j in np.ndindex(P.shape)],
    columns=["age", "from", "to", "p"],
)


@pytest.fixture
def read(tmp_path):
    def from_text(text, **options):
        path = tmp_path / "t.csv"
        path.write_text(text if isinstance(text, str) else text.to_csv(index=False), "utf-8")
        return mcwr.read_transitions(path, **{"last_age": "close"} | options)

    return from_text


def model(states="HUD"):
    return mcwr.Model(P, ages=[50, 51], states=[*states[:2]], absorbing=states[2], last_age="close")


@pytest.mark.parametrize(
    ("form", "states"),
    [
        ("{}{}", "HUD"),
        ("m{}{}", "124"),
        ("p{}-{}", "123"),
        ("{}->{}", "HUD"),
        ("p_{}_{}", "HUD"),
        ("{} to {}", ["well", "very ill", "dead"]),
        ("{}_{}", ["well", "ill", "dead"]),
    ],
)
def test_wide_headers_name_the_transitions(form, states, read):
    names = [form.format(i, j) for i in states[:2] for j in states]
    table = pd.DataFrame(P.reshape(2, 6), columns=names).assign(age=[50, 51], id=7, CI_low=0.1)
    assert read(table) == model(states)


def test_long_tables_in_any_row_order(read):
    assert read(LONG) == read(LONG[::-1]) == model()


@pytest.mark.parametrize("joint", ["", "->"])
def test_one_transition_column(joint, read):
    table = LONG.assign(transition=LONG["from"] + joint + LONG["to"])
    assert read(table[["age", "transition", "p"]]) == model()


def test_columns_can_be_named_by_hand(read):
    roles = {"age": "a", "from": "b", "to": "c", "p": "d"}
    assert read(LONG.rename(columns=roles), columns=roles) == model()
    wide = "x,onset,dies,recovery,dies ill\n50,.375,.125,.25,.25\n51,.25,.25,.125,.5\n"
    named = {"H->U": "onset", "H->D": "dies", "U->H": "recovery", "U->D": "dies ill"}
    assert read(wide, columns=named) == model()


@pytest.mark.parametrize(("left_out", "word"), [(["HH", "UU"], "staying"), (["HD", "UD"], "dying")])
def test_staying_or_dying_may_be_the_remainder(left_out, word, read):
    found = read(pd.read_csv(io.StringIO(WIDE)).drop(columns=left_out))
    assert found == model()
    assert f"{word} is the remainder" in found.notes[0]


def test_percentages_are_known_by_their_sum_or_header(read):
    assert read(LONG.assign(p=LONG.p * 100)) == model()
    moving = LONG[LONG["from"] != LONG["to"]]
    assert read(moving.assign(p=moving.p * 100).rename(columns={"p": "p (%)"})) == model()


def test_the_note_says_what_was_understood(read):
    notes = " ".join(read(WIDE.replace(".125,.25,.5", ".126,.25,.5")).notes)
    for words in ("wide", "'H', 'U'", "absorbing 'D'", "ages 50 to 51 in steps of 1", "rescaled"):
        assert words in notes


def test_rates_must_be_declared(read):
    table = "age,from,to,rate\n50,H,D,0.1\n52,H,D,0.2\n"
    with pytest.raises(InputError, match="--rates"):
        read(table)
    assert read(table, rates=True).P[:, 0, 0] == pytest.approx(np.exp([-0.2, -0.4]))
    assert read(table, rates=False).P[:, 0, 0] == pytest.approx([0.9, 0.8])


@pytest.mark.parametrize(
    "text",
    [
        ",H,U,D\nH,.5,.375,.125\nU,.25,.5,.25\nD,0,0,1\n",
        ",H,U,D\nH,.5,.375,.125\nU,.25,.5,.25\n",
        ",H,U,D\nH,.5,.25,0\nU,.375,.5,0\nD,.125,.25,1\n",
        "from,H,U\nH,.5,.375\nU,.25,.5\n",
        "to,H,U\nH,.5,.25\nU,.375,.5\n",
        "H,U,D\n.5,.375,.125\n.25,.5,.25\n0,0,1\n",
        "D,U,H,state\n.125,.375,.5,H\n.25,.5,.25,U\n1,0,0,D\n",
        "0.5 0.375 0.125\n0.25 0.5 0.25\n0 0 1\n",
        '"","1","2","3"\n"1",.5,.375,.125\n"2",.25,.5,.25\n"3",0,0,1\n',
    ],
)
def test_a_matrix_is_oriented_by_its_sums_or_its_corner(text, read):
    assert read(text).P.tolist() == P[:1].tolist()


def test_a_matrix_with_two_readings_asks_for_its_orientation(read):
    text = ",H,U\nH,.5,.25\nU,.375,.5\n"
    with pytest.raises(InputError, match="--orientation"):
        read(text)
    found = read(text, orientation="columns", ages=(60, 62))
    assert found.ages.tolist() == [60, 61, 62]
    assert (P[0] == found.P).all()


def test_a_duration_column_gives_a_model_with_durations(read):
    rows = [(0, "H", "U", 0.25), (0, "H", "D", 0.125), (0, "U", "D", 0.5), (1, "U", "D", 0.25)]
    table = pd.DataFrame(rows, columns=["duration", "from", "to", "p"])
    well = [0.625, 0.25, 0.125]
    by_duration = [[[well, [0, 0.5, 0.5]], [well, [0, 0.75, 0.25]]]]
    assert read(table) == mcwr.from_durations(by_duration, states=["H", "U"], last_age="close")
    with pytest.raises(InputError, match=r"durations in t.csv have a gap"):
        read(table.replace({"duration": {1: 3}}))


def test_dtms_closes_at_the_age_after_its_last_row(read):
    later = LONG["to"] + "_" + (LONG.age + 1).astype(str)
    ends = {
        "from": LONG["from"] + "_" + LONG.age.astype(str),
        "to": later.where(LONG.to != "D", "D"),
    }
    found = read(LONG.assign(**ends).rename(columns={"age": "time", "p": "P"}), last_age=None)
    assert (found.states, found.ages.tolist(), found.last_age) == (
        ("H", "U"),
        [50, 51, 52],
        "close",
    )
    assert (found.P[:2] == P).all()


def test_a_transition_of_probability_zero_may_be_left_out_of_a_full_row(read):
    text = "age,from,to,p\n50,H,H,1\n51,H,H,.5\n51,H,D,.5\n"
    assert read(text).P[:, 0].tolist() == [[1, 0], [0.5, 0.5]]
    with pytest.raises(InputError, match="age 50, line 2, from H to D"):
        read(text.replace("H,1", "H,.9995"))


def test_several_populations_are_listed_until_one_is_chosen(read):
    table = pd.concat([LONG.assign(sex="f", year=2015), LONG.assign(sex="m", year=2015, p=1 / 3)])
    with pytest.raises(InputError, match=r"(?s)sex: 'f', 'm'.*--where.*--by"):
        read(table)
    with pytest.raises(InputError, match="Choose from 'f', 'm'"):
        read(table, where={"sex": "women"})
    assert read(table, where={"Sex": "F", "year": 2015.0}) == model()


def ages(*listed):
    return "age,HH,HD\n" + "".join(f"{age},.5,.5\n" for age in listed)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WIDE + "50,.4,.475,.125,.25,.5,.25\n", "line 4 conflicts with line 2"),
        (WIDE.replace(".375,.5\n", ".375,.6\n"), r"age 51, line 3, from U: 1\.1"),
        (WIDE.replace("51,.5,", "51,,"), "line 3, column 'HH': ''"),
        (WIDE.replace("51,.5,", "51,NA,"), "line 3, column 'HH': 'NA'"),
        (WIDE.replace("51,.5,", "51,half,"), "line 3, column 'HH': 'half'"),
        (WIDE.replace("51,", "04-Jan,"), "line 3, column 'age': '04-Jan'"),
        (WIDE + "52,.5,.25", "line 4: 3 cells"),
        (WIDE + "52,.5,.25,.25,.125,.375,.5,9\n", "line 4: 8 cells"),
        (WIDE.replace("51,", '"51,'), "Line 3 .* never closes"),
        ("", "t.csv is empty"),
        ("age,HH,HD\n", "t.csv is empty"),
        (ages(50, 51, 53, 54), r"age 51 \(line 3\) is followed by 53"),
        (ages("50-54", "55-59", "65-69", "70-74"), r"age 55 \(line 3\) is followed by 65"),
        (ages(0, 1, 5, 15, 20), "--uneven"),
        ("age,HU,UH\n50,.1,.2\n", "neither the probabilities of staying nor"),
        ("age,p11,p12,m11,m12\n50,.9,.1,.8,.2\n", "two sets of transitions"),
        ("from,to,p\nWell,Well,.8\nWell,Il,.1\nWell,Dead,.1\n", r"'Il' \(line 3\).*--absorbing"),
        ("a,b\n1,x\n", "no layout"),
    ],
)
def test_a_fault_is_located(text, message, read):
    with pytest.raises(InputError, match=message):
        read(text)


def test_uneven_steps_are_abridged_or_stated(read):
    assert read(ages(0, 1, 5, 10)).steps.tolist() == [1, 4, 5, 5]
    assert read(ages("50-51", "52-59", "60-64")).steps.tolist() == [2, 8, 5]
    assert read(ages(50, 51, 53), uneven=True, step=7).steps.tolist() == [1, 2, 7]
    with pytest.raises(InputError, match="are 1 apart"):
        read(ages(50, 51), step=0.5)


def test_a_file_over_the_size_limit_is_refused_even_when_packed(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    (tmp_path / "plain.csv").write_text(WIDE * 100)
    (tmp_path / "packed.csv.gz").write_bytes(gzip.compress(WIDE.encode() * 100))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="larger than the limit"):
            mcwr.read_transitions(path)


def test_too_many_states_or_ages_are_refused():
    chain = pd.DataFrame({"from": range(3000), "to": range(1, 3001), "p": 0.5})
    with pytest.raises(InputError, match=r"states .* at most 2,000"):
        mcwr.read_transitions(chain)
    with pytest.raises(InputError, match="ages must be at most 200,000"):
        mcwr.read_transitions(LONG[:6].drop(columns="age"), ages=(0, 1e9))


IMACH = """title=made-up
ftol=1e-8 stepm=24 ncovcol=1 nlstate=1 ndeath=1 maxwav=2 mle=0
model=1+age+V1+V1*age
# Parameters
12 -9.0 0.1 0.5 -0.01
# Scales
12 0. 0. 0. 0.
# Covariance matrix
121 4.0e-002
122 0 1.0e-004
123 1.0e-002 0 9.0e-002
124 0 0 0 4.0e-004
"""


def test_imach_covariates_are_folded_into_the_line_and_its_covariance(tmp_path):
    path = tmp_path / "rfit.txt"
    path.write_text(IMACH)
    with pytest.raises(InputError, match=r"'V1'.*--where"):
        mcwr.read_imach(path)
    logits = mcwr.read_imach(path, where={"V1": 1})
    assert logits.coefficients["1", "2"] == pytest.approx([-8.5, 0.09])
    assert logits.covariance == pytest.approx(np.diag([0.04 + 0.09 + 2 * 0.01, 5e-4]))
    assert logits.model.ages.tolist() == list(range(50, 151, 2))
    assert logits.model.P[0, 0, 1] == pytest.approx(1 / (1 + np.exp(4)))
    path.write_text(IMACH.replace("mle=0", "mle=1"))
    with pytest.raises(InputError, match="first guesses"):
        mcwr.read_imach(path)


def test_an_imach_probability_file_needs_its_step(read):
    text = "# Age p1-1 (SE) p1-2 (SE)\n70 8.0e-001 ( 1e-003) 2.0e-001 ( 1e-003)\n71 .5 (0) .5 (0)\n"
    with pytest.raises(InputError, match="--step"):
        read(text)
    # The odds of dying are 1/4 and 1, so 1/2 halfway.
    assert read(text, step=0.5).P[:, 0, 1] == pytest.approx([0.2, 1 / 3, 0.5])
