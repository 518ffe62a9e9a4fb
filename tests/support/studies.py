"""The calibration study, which the tests run briefly and benchmarks/calibration.py in full."""

from functools import cache
from unittest import mock

import events

import mcwr
from mcwr.compare import validation
from mcwr.compare.external import candidate
from mcwr.compare.inference import p_values
from mcwr.compare.inference.expected import Reference
from mcwr.compare.inference.observed import Tabulator
from mcwr.microsim.plan import Plan
from mcwr.microsim.runner import Run
from mcwr.model.arrays.problem import Problem

CASES = {
    "Italy, ADL": ("italy-adl", None),
    "cancer, all six measures": ("cancer", None),
    "early cancer alone": ("cancer", "early cancer"),
    "years of life lost alone": ("cancer", "YLL"),
    "Belgium, prevalence and grip": ("belgium", None),
    "DALY": ("daly", None),
    "continuous time, four age intervals": (None, None),
}


def false_alarms(case, n, seeds, alphas):
    """For each alpha, the verdicts of `compare.validate` under seeds 0, 1, ...

    The exact side is worked out once; the first verdict is checked against the public function.
    """
    example, only = CASES[case]
    if example is None:
        model, measures, start = events.model(), events.MEASURES, None
    else:
        study = mcwr.examples.study(example)
        model, start = study.model, study.start
        measures = study.measures if only is None else {only: study.measures[only]}
    problem = Problem.of(model, measures, start, None)
    reference = Reference(problem.schedule, None)
    plan, tabulator = Plan(problem), Tabulator.of(reference, n)
    count = len(tabulator.hypotheses) + len(tabulator.bins)
    verdicts = {alpha: [] for alpha in alphas}
    for seed in range(seeds):
        sample = validation.simulate_sums(Run.of(n, seed, None), plan, tabulator)
        for alpha in alphas:
            tests = p_values.run_tests(tabulator, sample, p_values.critical_z(alpha, count))
            verdicts[alpha].append(p_values.verdict(tests, alpha))
            if seed == 0:
                public = mcwr.compare.validate(
                    model, measures, n=n, start=start, seed=0, alpha=alpha
                )
                assert public.to_frame()["p_value"].tolist() == [test.p_value for test in tests]
    return verdicts


def false_alarms_of_audits(n, seeds, alphas):
    """For each form of table and each alpha, the verdicts on a correct event simulator.

    The exact side of the tests of totals is the same in every audit, and is worked out once.
    """
    model = events.model()
    schedule = Problem.of(model, events.MEASURES, None, None).schedule
    once = cache(lambda names: Reference(schedule.select(names), None))
    verdicts = {form: {alpha: [] for alpha in alphas} for form in events.FORMS}
    with (
        mock.patch.object(candidate, "Reference", lambda own, pair: once(own.names)),
        mock.patch.object(Tabulator, "of", cache(Tabulator.of)),
    ):
        for seed in range(seeds):
            lives = events.simulate(n, seed)
            for form, make in events.FORMS.items():
                table = make(lives, seed)
                for alpha in alphas:
                    result = mcwr.compare.audit(
                        model, events.MEASURES, table, alpha=alpha, diagnose=False
                    )
                    verdicts[form][alpha].append(result.verdict)
    return verdicts
