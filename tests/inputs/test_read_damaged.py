"""A damaged file gives a result or an InputError, and nothing else."""

import contextlib
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcwr

pytestmark = pytest.mark.filterwarnings("ignore::mcwr.ModelWarning")

FROZEN = Path(__file__).parent / "frozen"
SAMPLES = {
    "wide": "sex,age,HH,HU,HD,UH,UU,UD\nf,50,.8,.1,.1,.2,.6,.2\nf,51,.7,.2,.1,.1,.6,.3\n",
    "long": "age,duration,from,to,p\n5,0,H,U,.1\n5,0,H,D,.1\n5,0,U,D,.3\n5,1,U,D,.2\n",
    "rates": "age,transition,hazard\n50,H->U,0.1\n55,H->U,0.2\n,H->D,0.1\n,U->D,0.3\n",
    "dtms": "from,time,to,P\nA_1,1,A_2,.9\nA_1,1,Dead,.1\nA_2,2,A_3,.8\nA_2,2,Dead,.2\n",
    "matrix": " H U D\nH .8 .1 .1\nU .2 .6 .2\nD 0 0 1\n",
    "life": "Title\nage;mx;qx;ax;lx;Lx;ex\n0;0,105;0,1;0,5;1000;950;6,35\n"
    "1-4;0,167;0,5;2;900;2700;6\n5+;0,167;1;6;450;2700;6\n",
    "stacked": "what,age,Male,Female\nqx,0,.1,.2\nqx,1+,1,1\nmx,0,.105,.22\nmx,1+,.2,.1\n",
    "imach": "stepm=12 nlstate=1 ndeath=1 mle=0\nmodel=1+age+\n12 -9 0.1\n12 0 0\n"
    "121 0.1\n122 0 0.01\n",
    "imach probabilities": "# Age p1-1 (SE) p1-2 (SE)\n70 .8 (0) .2 (0)\n71 .5 (0) .5 (0)\n",
    "export": (FROZEN / "model-1.csv").read_text(encoding="utf-8"),
    "values": "age,v,weight\n50-54,0.1,2\n55-59,0.2,1\n60+,0.3,1\n",
    "study": (FROZEN / "study-1.toml").read_text(encoding="utf-8"),
}
READERS = {
    "values": [
        mcwr.read_lives,
        lambda path: mcwr.read_prevalence(path, "v"),
        lambda path: mcwr.read_survey(path, "v").moments(4),
    ],
    "stacked": [lambda path: mcwr.read_life_table(path, where={"sex": "male"})],
    "imach probabilities": [lambda path: mcwr.read_transitions(path, step=0.5)],
    "study": [mcwr.read_study],
}
JUNK = [
    *"\n\r\t ,;\"'.%-+#=\x00é\ufeff²[]{}", "", "NA", "nan", "inf", "0", "1", "2", "-1", "1e308",
    "1e-320", "99999999999", "1,5", "85+", "5-1", "age", "H", "D", "->", "[]", "{}", '"x"', "true",
]  # fmt: skip
DAMAGE = st.lists(
    st.tuples(
        st.sampled_from(["token", "token", "insert", "drop line", "repeat line", "cut", "byte"]),
        st.integers(0, 9999),
        st.sampled_from(JUNK),
    ),
    min_size=1,
    max_size=3,
)


def damaged(text, damage):
    for kind, place, junk in damage:
        at = place % (len(text) + 1)
        if kind == "token":
            tokens = re.split(r"([\s,;]+)", text)
            tokens[2 * place % (len(tokens) + 1)] = junk
            text = "".join(tokens)
        elif kind.endswith("line"):
            lines = text.split("\n")
            at = place % len(lines)
            text = "\n".join(lines[:at] + [lines[at]] * 2 * (kind != "drop line") + lines[at + 1 :])
        elif kind == "cut":
            text = text[:at]
        else:
            text = text[:at] + (junk if kind == "insert" else chr(0xDC80 + place % 128)) + text[at:]
    return text.encode("utf-8", "surrogateescape")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("damaged")
    for table in FROZEN.glob("*.csv"):
        (made / table.name).write_bytes(table.read_bytes())
    return made


def attempt(name, content, folder):
    path = folder / "damaged.txt"
    path.write_bytes(content)
    return [read(path) for read in READERS.get(name, [mcwr.read_transitions])]


@pytest.mark.parametrize("name", SAMPLES)
def test_the_undamaged_sample_is_read(name, folder):
    assert all(found is not None for found in attempt(name, SAMPLES[name].encode(), folder))


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=80)
@given(damage=DAMAGE)
def test_damage_gives_a_result_or_an_input_error(name, damage, folder):
    with contextlib.suppress(mcwr.InputError):
        for found in attempt(name, damaged(SAMPLES[name], damage), folder):
            if isinstance(found, mcwr.Model):
                assert found.P.sum(axis=2) == pytest.approx(1)


@given(
    start=st.sampled_from([b"", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"<stata_dta>"]),
    rest=st.binary(max_size=60),
)
def test_arbitrary_bytes_are_refused(start, rest, folder):
    with pytest.raises(mcwr.InputError):
        attempt("wide", start + rest, folder)
