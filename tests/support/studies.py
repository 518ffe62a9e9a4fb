"""The calibration study, which the tests run briefly and benchmarks/calibration.py in full."""

import mcwr
from mcwr.compare import validation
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
}


def false_alarms(case, n, seeds, alphas):
    """For each alpha, the verdicts of `compare.validate` under seeds 0, 1, ...

    The exact side is worked out once; the first verdict is checked against the public function.
    """
    example, only = CASES[case]
    study = mcwr.examples.study(example)
    measures = study.measures if only is None else {only: study.measures[only]}
    problem = Problem.of(study.model, measures, study.start, None)
    reference = Reference(problem.schedule, None)
    plan, tabulator = Plan(reference.schedule), Tabulator.of(reference, n)
    count = len(tabulator.hypotheses) + len(tabulator.bins)
    verdicts = {alpha: [] for alpha in alphas}
    for seed in range(seeds):
        sample = validation.simulate_sums(Run.of(n, seed, None), plan, tabulator)
        for alpha in alphas:
            tests = p_values.run_tests(tabulator, sample, p_values.critical_z(alpha, count))
            verdicts[alpha].append(p_values.verdict(tests, alpha))
            if seed == 0:
                public = mcwr.compare.validate(
                    study.model, measures, n=n, start=study.start, seed=0, alpha=alpha
                )
                assert public.to_frame()["p_value"].tolist() == [test.p_value for test in tests]
    return verdicts
