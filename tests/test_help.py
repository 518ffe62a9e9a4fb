"""`help()` describes every public name in full, and its examples run.

Select one module with `-k mcwr.analytic:`, or one name with `-k mcwr:Model`.
"""

import doctest
import inspect
import re
import textwrap

import pytest
from public import fields, is_constructed, members, parameters, public_names

NAMES = {key: thing for key, thing in public_names().items() if callable(thing)}
SECTION = re.compile(r"^([A-Z][a-z]+):\n((?:(?: .*)?\n)*)", re.MULTILINE)
ENTRY = re.compile(r"^\*{0,2}(\w+):\s+(\S.*\n(?: .*\n)*)", re.MULTILINE)
every_name = pytest.mark.parametrize("key", NAMES)


def docstring(thing):
    """A class's own docstring, since an inherited one describes another class."""
    own = inspect.cleandoc(thing.__doc__ or "")
    return own if inspect.isclass(thing) else inspect.getdoc(thing) or ""


def sections(thing):
    found = SECTION.findall(docstring(thing) + "\n")
    return {title: textwrap.dedent(body) for title, body in found if body.strip()}


def entries(thing, title):
    return dict(ENTRY.findall(sections(thing).get(title, "")))


def missing_sections(thing, *titles):
    if not docstring(thing):
        return ["no docstring"]
    return [f"no {title}: section" for title in titles if title not in sections(thing)]


def parameter_faults(thing):
    given, described = parameters(thing), entries(thing, "Args")
    faults = [f"Args: lacks {name}" for name in given if name not in described]
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in given.values()):
        faults += [f"Args: has the unknown {name}" for name in described if name not in given]
    start = " ".join(described.get("start", "").split())
    if start and not all(form in start for form in ("a state", '"stable"', "by age and state")):
        faults.append("Args: start does not spell out its forms")
    return faults


def return_faults(function):
    returns_nothing = inspect.signature(function).return_annotation in (None, "None")
    if returns_nothing or {"Returns", "Yields"} & set(sections(function)):
        return []
    return ["no Returns: section"]


def function_faults(function):
    missing = missing_sections(function, "Raises", "Examples")
    return missing + parameter_faults(function) + return_faults(function)


def class_faults(cls, constructed):
    faults = missing_sections(cls, "Examples")
    if constructed:
        faults += missing_sections(cls, "Raises") + parameter_faults(cls)
    described = entries(cls, "Attributes") | entries(cls, "Args")
    faults += [f"Attributes: lacks {name}" for name in fields(cls) if name not in described]
    for name, member in members(cls).items():
        found = missing_sections(member)
        if inspect.isfunction(member) and parameters(member):
            found += parameter_faults(member) + return_faults(member)
        faults += [f"{name}: {fault}" for fault in found]
    return faults


def example_faults(thing, name):
    """Run the examples of one docstring, with nothing imported for them."""
    test = doctest.DocTestParser().get_doctest(docstring(thing), {}, name, None, 0)
    if "Examples" in sections(thing) and not any(example.want for example in test.examples):
        return [f"the example of {name} shows no result"]
    if any(example.options.get(doctest.SKIP) for example in test.examples):
        return [f"the example of {name} is skipped"]
    faults = []
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    doctest.DocTestRunner(verbose=False, optionflags=flags).run(test, out=faults.append)
    return faults


@every_name
def test_the_docstring_is_complete(key):
    thing = NAMES[key]
    is_class = inspect.isclass(thing)
    faults = class_faults(thing, is_constructed(key)) if is_class else function_faults(thing)
    assert not faults, "\n".join(faults)


@every_name
def test_the_examples_run(key, tmp_path, monkeypatch):
    thing = NAMES[key]
    faults = missing_sections(thing, "Examples")
    parts = {key: thing} | (members(thing) if inspect.isclass(thing) else {})
    for number, (name, part) in enumerate(parts.items()):
        folder = tmp_path / str(number)
        folder.mkdir()
        monkeypatch.chdir(folder)
        faults += example_faults(part, name)
    assert not faults, "\n".join(faults)


def test_faults_in_a_docstring_are_found():
    def double(x, start):
        """Double a number.

        Args:
            y: A number.
            start: A state.

        Examples:
            >>> 2 * 2
            5
        """

    assert function_faults(double) == [
        "no Raises: section",
        "Args: lacks x",
        "Args: has the unknown y",
        "Args: start does not spell out its forms",
        "no Returns: section",
    ]
    assert "Expected:\n    5\nGot:\n    4" in example_faults(double, "double")[0]
