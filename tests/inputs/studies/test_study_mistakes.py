"""The usual mistakes in typing a study file, and the causes that their errors name."""

import pytest

import mcwr
from mcwr import InputError, ModelWarning

MODEL = """[model]
kind = "probabilities"
states = ["H", "U"]
P = [[0.8, 0.1, 0.1], [0.2, 0.5, 0.3]]
"""
BEGINNING = "format = 1\n" + MODEL
MEASURE = BEGINNING + "[measures.healthy]\n"
VALUED = MEASURE + 'kind = "value"\n'


@pytest.fixture
def read(tmp_path):
    def study_in(text):
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        return mcwr.read_study(tmp_path / "study.toml")

    return study_in


@pytest.mark.parametrize(
    "text",
    [
        'format = "1"\n' + MODEL,
        'format = 1\nstart_age = "0"\n' + MODEL,
        'format = 1\nstart = { H = "0.9", U = 0.1 }\n' + MODEL,
        'format = 1\nsample_size = "500"\n' + MODEL,
        BEGINNING + 'step = "2"',
        BEGINNING + 'last_age = "open"\nages = { first = "50", last = 60 }',
        MEASURE + 'discount = "0.03"',
        MEASURE + 'ages = [0, "5"]',
        VALUED + 'values = { H = "2" }',
        VALUED + 'values = { H = "1.5", U = "cost" }\n[values]\ncost = 3',
        VALUED + 'value = { distribution = "normal", mean = "1", sd = 2 }',
    ],
)
def test_a_quoted_number_is_named_and_the_advice_works(text, read):
    with pytest.raises(InputError, match="quotes make it text") as caught:
        read(text)
    number = str(caught.value).split("'")[-2]
    assert read(text.replace(f'"{number}"', number)).model.states == ("H", "U")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("discount = 0,03", "decimal point"),
        ("scale = 2,000", "separator of thousands"),
        ("values = { H = 0,5, U = 1 }", "decimal point"),
        ("value = [0,05, 0,1]", "decimal point"),
        ('discount = "0,03"', "without them, with a decimal point"),
        ("discount = 3%", "as a fraction"),
        ("discount = .03", "digit on each side"),
        ("states = H", "Text needs quotes"),
        ("states = “H”", "straight quotes"),
        ("ordinal = True", "lower case"),
        ("discount: 0.03", "key = value"),
        ("H -> U = 1", "needs quotes"),
        (r'value = { file = "C:\data\costs.csv" }', "Windows path"),
        ("scale = 1\nscale = 2", "each key once"),
    ],
)
@pytest.mark.parametrize("end", ["", "\n"])
def test_a_mistyped_line_gets_its_own_cause(line, cause, end, read):
    with pytest.raises(InputError, match=cause) as caught:
        read(MEASURE + line + end)
    assert ("Windows" in str(caught.value)) == (cause == "Windows path")


def test_decimal_commas_that_make_a_valid_list_are_pointed_out(read):
    text = VALUED.replace("kind", 'ages = [0, 1, 2, 3]\nlast_age = "open"\nkind', 1)
    with pytest.warns(ModelWarning, match=r"line 10.*each comma in \[0,5, 0,25\]"):
        read(text + "value = [0,5, 0,25]")


@pytest.mark.parametrize("line", ['start = "U"', "start = { H = 0.5, U = 0.5 }", 'healthy = ["H"]'])
@pytest.mark.parametrize(
    "text",
    [
        BEGINNING,
        MEASURE,
        BEGINNING + "[measures]\n",
        VALUED + "[measures.healthy.values]\nH = 1\n",
        'format = 1\n[model]\nkind = "rates"\nstates = ["H", "U"]\n[model.rates]\n"* -> D" = 1\n',
    ],
)
def test_a_key_of_the_study_under_a_table_is_sent_to_the_top(text, line, read):
    at = text.count("\n") + 1
    with pytest.raises(InputError, match=rf"line {at} .*above \[model\]"):
        read(text + line)
    study = read(f"{line}\n{text}")
    assert study.start or study.healthy


def test_a_misplaced_format_or_start_is_found(read):
    with pytest.raises(InputError, match=r"line 5 puts it under \[model\]"):
        read(MODEL + "format = 1")
    with pytest.warns(ModelWarning, match="If start on line 7 is meant for the whole study"):
        read(BEGINNING + '[values]\nstart = "U"')


def test_other_faults_are_not_blamed_on_keys_that_are_in_their_place(read):
    with pytest.raises(InputError, match="Unknown key 'timin'") as caught:
        read(MEASURE + 'timing = "end"\ntimin = "end"')
    assert "whole study" not in str(caught.value)


def test_ages_as_text_are_not_read_digit_by_digit(read):
    with pytest.raises(InputError, match="ages must be a list"):
        read(BEGINNING + 'ages = "56"')
