"""What IMaCh and other C programs print when a calculation fails."""

import re

import pytest

import mcwr
from mcwr import InputError

FAILED = ["-1.#IND", "-1.#IND00e+000", "1.#QNAN0", "1.#INF", "-nan", "nan", "-nan(ind)", "inf"]
FIT = "stepm=12 nlstate=1 ndeath=1 mle=0\nmodel=1+age+\n12 {} 0.1\n12 0 0\n121 0.1\n122 0 {}\n"
PROBABILITIES = (
    "# Age p1-1 (SE) p1-2 (SE)\n70 .8 ({0}) .2 (0)\n71 .5 (0) .5 (0)\n72 {0} (0) {0} (0)\n"
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "rfit.txt"


@pytest.mark.parametrize("cell", [*FAILED, "1.2e+250"])
def test_a_failed_coefficient_is_blamed_on_the_fit(cell, path):
    path.write_text(FIT.format(cell, 0.01))
    with pytest.raises(InputError, match=rf"did not converge: on line 3.* {re.escape(cell)} for a"):
        mcwr.read_imach(path)


@pytest.mark.parametrize("cell", FAILED)
def test_a_failed_covariance_can_be_deleted_as_advised(cell, path):
    text = FIT.format(-9, cell)
    path.write_text(text)
    with pytest.raises(InputError, match=r"on line 6.*covariance.*delete lines 5 to 6"):
        mcwr.read_imach(path)
    path.write_text("\n".join(text.splitlines()[:4]))
    logits = mcwr.read_imach(path)
    assert logits.coefficients["1", "2"].tolist() == [-9, 0.1]
    assert logits.covariance is None


@pytest.mark.parametrize("cell", FAILED)
def test_failed_probabilities_matter_only_where_they_are_used(cell, path):
    path.write_text(PROBABILITIES.format(cell))
    with pytest.raises(InputError, match="did not converge: on line 4"):
        mcwr.read_transitions(path, step=1)
    model = mcwr.read_transitions(path, step=1, ages=(70, 71), last_age="close")
    assert model.P[:, 0, 1] == pytest.approx([0.2, 0.5])


def test_a_failed_value_in_any_table_is_not_blamed_on_the_decimal_mark(path):
    path.write_text("age,cost\n50,1.5\n51,-1.#IND\n52,2\n")
    with pytest.raises(InputError, match=r"(?s)line 3.*calculation that gave the value failed"):
        mcwr.read_values(path)
