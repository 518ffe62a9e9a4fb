"""Tables of results as people write them: nothing in them is lost on the way to a pass."""

import pytest

import mcwr
from mcwr import InputError, compare, rewards

# The lives are H (0.25), HH (0.5) and HU (0.25). So healthy has mean 1.5 and variance 0.25, ill
# has mean 0.25 and variance 0.1875, and their covariance is -0.125.
MODEL = mcwr.Model(
    [[0.5, 0.25, 0.25], [0, 0.5, 0.5]], ages=[50, 51], states=["H", "U"], absorbing="D",
    last_age="close",
)  # fmt: skip
MEASURES = {
    "healthy": rewards.occupancy("H", timing="start"),
    "ill": rewards.occupancy("U", timing="start"),
}
TOP = "measure,mean\nhealthy,1.50\n"


@pytest.fixture
def check(tmp_path):
    def run(text, model=MODEL, measures=MEASURES, **options):
        (tmp_path / "r.csv").write_text(text, "utf-8")
        table = mcwr.read_results(tmp_path / "r.csv")
        return compare.check(model, measures, table, n=2000, **options)

    return run


@pytest.mark.parametrize(
    ("text", "count"),
    [
        (TOP + "ill,0.25*\ntotal,1.75a\n* Provisional, see the text\nSource: 2020", 3),
        (TOP + "ill,-\ntotal,1.75", 2),
        ("measure,mean\ntotal,1.75a\nhealthy,1.50", 2),
        ("age,state,measure,mean,skewness\n51,H,healthy,1.00,NaN", 1),
        ("measure,Mean (SD)\nhealthy,1.50 (0.50)\nill,0.25 (0.43)", 4),
        ("measure;Mean (SD)\nhealthy;1,50 (0,50)\nill;0,25 (0,43)", 4),
        ("measure\tmean ± SD\nhealthy\t1.50 ± 0.50\nill\t0.25 ± 0.43", 4),
        ("measure,CV (%)\nhealthy,33.3", 1),
        ("measure,CV (%)\nhealthy,33.3%", 1),
        ("h,u,probability (%)\n1,0,25.0\n2,0,50.0\n1,1,25.0", 3),
        ("age,healthy\n50-50,1.50\n51+,1.00", 2),
        (",,mean,mean,variance\nmeasure,,healthy,ill,ill\nage,state,,,\n50,H,1.50,0.25,0.1875", 3),
        (",,mean,variance\nmeasure,,healthy,ill\nage,state,,\n50,H,1.50,0.1875", 2),
        (",healthy,ill\nhealthy,0.2500,-0.1250\nill,-0.1250,0.1875", 4),
        (",healthy,ill\nhealthy,1,-0.577\nill,-0.577,1", 2),
        ('cycle,H,U,D\n0,"100,000",0,0\n1,"50,000","25,000","25,000"', 6),
    ],
)
def test_all_of_an_ordinary_table_is_read(check, text, count):
    result = check(text)
    assert (result.verdict, len(result.to_frame())) == ("pass", count), result


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (TOP + "ill,#DIV/0!\ntotal,#DIV/0!", "2 rows, from line 3"),
        (TOP + "ill,Inf", "the mean of ill"),
        (TOP + "ill,NaN\ntotal,1.75", "the mean of ill"),
        (TOP + "ill,not done", "line 3"),
        (TOP + "other,<0.1", "line 3"),
        (TOP + "# episodes,9.9\nill,0.25", "line 3"),
        ("age,healthy,% healthy\n50,1.50,85.7", "'% healthy'"),
        ("age,healthy\n50,1.50 (0.50)", "'healthy second number'"),
        ("h,u,probability\n1,0,0.25\n1,1,0.25", "50.0% of the exact distribution"),
    ],
)
def test_what_is_not_checked_is_named_and_rules_out_a_pass(check, text, named):
    result = check(text)
    assert result.verdict == "inconclusive"
    assert named in " ".join(result.unread)


@pytest.mark.parametrize(
    "text",
    [TOP + "total,9.9*", TOP + "ill,9.9 (0.4)", "measure,mean\ntotal,9.9a\nhealthy,1.50\nill,0.25"],
)
def test_a_wrong_number_with_a_mark_fails(check, text):
    assert check(text).verdict == "fail"


def test_the_advice_on_unread_columns_works(check):
    names = {"healthy second number": "sd healthy", "% healthy": ""}
    result = check("age,healthy,% healthy\n50,1.50 (0.50),85.7", names=names)
    assert (result.verdict, len(result.to_frame())) == ("pass", 2)


def test_the_ages_of_a_trace_are_taken_as_written(check):
    model = mcwr.Model([[0.5, 0.5]], ages=range(50, 54), states="H", absorbing="D", last_age="open")
    text = "age,H,D\n51,1000.0,0.0\n52,500.0,500.0\n53,250.0,750.0"
    result = check(text, model, None)
    assert result.verdict == "fail"
    assert "--start-age 51" in " ".join(result.conventions.notes)
    assert check(text, model, None, start_age=51).verdict == "pass"


def test_one_mean_needs_enough_digits_to_name_a_cause(check):
    model = mcwr.Model([[0.8, 0.2]], states="alive")
    short = check("measure,mean\ntotal,5.00", model, None)
    assert short.explanations == ()
    assert "coincidence" in " ".join(short.sentences())
    assert check("measure,mean\ntotal,5.0000", model, None).explanations


def test_two_columns_under_one_heading_are_named(check):
    with pytest.raises(InputError, match=r"Two columns of r\.csv are headed 'mean'"):
        check("measure,mean,mean\nhealthy,1.50,9.9")
