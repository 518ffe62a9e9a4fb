"""A description of everything that programs may rely on in the installed version of mcwr.

At a release, `python tests/support/surface.py > tests/released/surface-VERSION.txt` freezes it.
"""

import inspect
import tempfile
from pathlib import Path

import pandas as pd
import typer
from public import is_constructed, members, parameters, public_names

import mcwr
from mcwr import analytic, compare, distributions, microsim, reports, rewards
from mcwr.cli.main import application


def instances():
    """One object of each public class, since some attributes exist only on objects."""
    P = [[0.7, 0.2, 0.1], [0.2, 0.5, 0.3]]
    model = mcwr.Model(P, ages=range(3), states=["H", "U"], last_age="close")
    table = mcwr.from_life_table([0, 1], qx=[0.5, 1], last_age="close")
    joint, run = analytic.joint(model), {"n": 200, "seed": 1}
    cohort = microsim.simulate(model, **run)
    with tempfile.TemporaryDirectory() as folder:
        report = reports.report(table, Path(folder, "report.html"), **run)
    return [
        *(model, joint, joint.conventions, cohort, cohort.margin("H"), report),
        mcwr.ByAge([0], [1], 1),
        mcwr.Logits({("H", "D"): (-1, 0)}, ages=range(3), states=["H"], last_age="close"),
        mcwr.examples.study("italy"),
        mcwr.read_survey(pd.DataFrame({"age": [1, 2], "ill": [0, 1]}), "ill", groups=[0]),
        rewards.occupancy(),
        distributions.Bernoulli(0.5),
        distributions.Discrete([0, 1], [0.5, 0.5]),
        distributions.Gamma(1, 1),
        distributions.Moments(1, 1),
        distributions.Normal(1, 1),
        distributions.Poisson(1),
        distributions.Sample([0, 1]),
        analytic.batch_moments(model, model.P[None]),
        analytic.decompose(model, model, rewards.occupancy()),
        analytic.distribution(model, rewards.occupancy()),
        analytic.life_course(model, "U"),
        analytic.matrices(model),
        analytic.moments(model),
        analytic.sensitivity(model),
        analytic.sullivan(table, [0.2, 0.3], sample_size=100),
        analytic.summary(model),
        analytic.uncertainty(model, bootstrap=[model] * 40),
        microsim.life_course(model, "U", **run),
        compare.convergence(model, sizes=[100, 200, 400], replicates=10, seed=1),
        compare.methods(model, **run),
        compare.validate(model, **run),
    ]


def signature(key, function):
    yield key
    for position, (name, parameter) in enumerate(parameters(function).items()):
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            yield f"{key}({name}) is at position {position}"
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"{key} takes {parameter.kind.description} arguments"
            continue
        if parameter.kind is not parameter.POSITIONAL_ONLY:
            yield f"{key}({name}) is a keyword"
        if parameter.default is parameter.empty:
            yield f"{key}({name}) is required"
        else:
            yield f"{key}({name}) defaults to {parameter.default!r}"


def python_facts():
    names = public_names()
    for key, thing in names.items():
        # Programs also make a `Study`, whose docstring lists its arguments as attributes.
        called = inspect.isfunction(thing) or is_constructed(key) or thing is mcwr.Study
        yield from signature(key, thing) if called else [key]
    keys = {thing: key for key, thing in names.items() if inspect.isclass(thing)}
    for instance in instances():
        cls = next((base for base in type(instance).__mro__ if base in keys), type(instance))
        key = keys.get(cls, cls.__name__)
        yield from (f"{key}.{name}" for name in dir(instance) if not name.startswith("_"))
        for name, member in members(cls).items():
            if inspect.isfunction(member):
                yield from signature(f"{key}.{name}", member)
        if hasattr(instance, "to_frame"):
            yield from (f"{key}.to_frame() has the column {c}" for c in instance.to_frame())


def command_facts():
    program = typer.main.get_command(application())
    commands = {"mcwr": program} | {f"mcwr {name}": c for name, c in program.commands.items()}
    for key, command in commands.items():
        yield key
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        for parameter in command.params:
            if parameter in arguments:
                flags = [f"argument {arguments.index(parameter)}"]
            else:
                flags = [*parameter.opts, *parameter.secondary_opts]
            for flag in flags:
                yield f"{key} {flag}" + " is a switch" * getattr(parameter, "is_flag", False)
                if parameter.required:
                    yield f"{key} {flag} is required"


def surface():
    """One sentence for each fact, such as "mcwr:Model(ages) defaults to None"."""
    return {*python_facts(), *command_facts()}


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
