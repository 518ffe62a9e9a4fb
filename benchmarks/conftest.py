"""Prints each benchmark's ratio to its baseline in the same run. No timing fails a run."""

import pytest

_TIMES = {}


@pytest.fixture
def race(benchmark):
    """Times one side of a comparison. `units` is how much work the call does, if sides differ."""

    def run(group, target, side, function, units=1, rounds=12):
        benchmark.group = group
        result = benchmark.pedantic(function, rounds=rounds, warmup_rounds=max(1, rounds // 5))
        if benchmark.stats is not None:
            _TIMES.setdefault((group, target), {})[side] = benchmark.stats.stats.min / units
        return result

    return run


def _shown(seconds):
    size, unit = next(
        u for u in ((1, "s"), (1e-3, "ms"), (1e-6, "us"), (0, "ns")) if seconds >= u[0]
    )
    return f"{seconds / (size or 1e-9):.3g} {unit}"


def pytest_terminal_summary(terminalreporter):
    if _TIMES:
        terminalreporter.section("best time for each unit of work")
        terminalreporter.line("| work | mcwr | baseline | ratio | target |\n|---|---|---|---|---|")
    for (group, target), times in _TIMES.items():
        if len(times) == 2:
            ours, theirs = times["mcwr"], times["baseline"]
            terminalreporter.line(
                f"| {group} | {_shown(ours)} | {_shown(theirs)} | {theirs / ours:.3g} | {target} |"
            )
