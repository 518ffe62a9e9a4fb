"""A default report, beside the validation with which it opens."""

import pytest

import mcwr
from mcwr import compare, reports

EXAMPLES = ["italy-adl", "cancer", "belgium"]


@pytest.mark.parametrize("name", EXAMPLES)
def test_default_report(benchmark, tmp_path, name):
    benchmark.group = f"report: {name}"
    arguments = mcwr.examples.study(name), tmp_path / "report.html"
    report = benchmark.pedantic(reports.report, arguments, {"seed": 1}, rounds=2, warmup_rounds=1)
    assert report.verdict == "pass"


@pytest.mark.parametrize("name", EXAMPLES)
def test_validation_alone(benchmark, name):
    benchmark.group = f"report: {name}"
    study = mcwr.examples.study(name)
    arguments, options = (study.model, study.measures), {"start": study.start, "seed": 1}
    result = benchmark.pedantic(compare.validate, arguments, options, rounds=2, warmup_rounds=1)
    assert result.verdict == "pass"
