"""What a formula may say.

formulaic runs a formula's functions as Python, and a formula can come from somebody else's study
file. So only arithmetic and the functions listed here get through.
"""

import ast
import re
from functools import lru_cache

import numpy as np
from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize

from ...model.support.errors import InputError, quoted

# formulaic has the transforms, and takes the others from here.
_TRANSFORMS = ("I", "C", "poly", "bs", "cr", "center", "scale", "standardize")
_NUMPY = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "floor", "minimum", "maximum")
FUNCTIONS = {name: getattr(np, name) for name in _NUMPY}
_CONTRASTS = ("contr.treatment", "contr.sum")
_CALLS = {*_TRANSFORMS, *_NUMPY, *(f"np.{name}" for name in _NUMPY), *_CONTRASTS}
_PLAIN = (
    *(ast.Expression, ast.Constant, ast.Load, ast.List, ast.Tuple, ast.keyword),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)
_LITERAL = r"""`[^`]*`|"[^"]*"|'[^']*'"""


def parsed(text: object) -> tuple[Formula, list[str]]:
    """A user's formula, checked, and the variables that it names."""
    if not isinstance(text, str) or not text.strip():
        raise InputError(
            f"A formula is text such as 'age + sex', or '1' for a constant, not {text!r}."
        )
    return _parsed(text)


@lru_cache(maxsize=64)
def _parsed(text: str) -> tuple[Formula, list[str]]:
    # R's users write ^ for a power, and a tilde in front.
    plain = re.sub(
        rf"{_LITERAL}|\^", lambda found: found[0].replace("^", "**", found[0] == "^"), text
    )
    plain = plain.strip().removeprefix("~")
    try:
        tokens = [(token.kind.value, token.token) for token in tokenize(plain)]
        variables = [name for k in range(len(tokens)) for name in _variables(text, tokens, k)]
        return Formula(plain, _ordering="none"), list(dict.fromkeys(variables))
    except (FormulaicError, SyntaxError, RecursionError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(
            f"The formula {text!r} cannot be read: {reason}\nWrite it like 'age + I(age**2) + "
            "sex', with a name that has spaces or signs between backticks: `born abroad`."
        ) from None


def _variables(text: str, tokens: list[tuple[str, str]], k: int) -> list[str]:
    kind, token = tokens[k]
    if kind == "operator" and set(token) & set("~|."):
        raise InputError(
            f"The formula {text!r} has {token!r}. Give only its right side, such as 'age + sex': "
            "the states come from the panel."
        )
    if kind == "value":
        before = [token for _, token in tokens[max(k - 2, 0) : k]]
        is_constant = token in ("0", "1") and before[-1:] in ([], ["+"], ["-"], ["("])
        if not is_constant and before != [")", "**"]:
            raise InputError(
                f"The formula {text!r} has the number {token} among its terms, where +, -, * and "
                "** are not arithmetic. Put arithmetic inside I(), as in I(age - 70) or I(age**2)."
            )
    if kind == "python":
        return _in_python(text, token)
    return [token] if kind == "name" else []


def _in_python(text: str, code: str) -> list[str]:
    ticked: dict[str, str] = {}

    def renamed(found: re.Match[str]) -> str:
        if not found[0].startswith("`"):
            return found[0]
        ticked[name := f"_ticked{len(ticked)}"] = found[0][1:-1]
        return name

    names, waiting = [], list[ast.AST]([ast.parse(re.sub(_LITERAL, renamed, code), mode="eval")])
    while waiting:
        node = waiting.pop(0)
        if isinstance(node, ast.Name):
            names.append(ticked.get(node.id, node.id))
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in _CALLS:
            waiting += [*node.args, *node.keywords]
        elif isinstance(node, ast.Attribute) and ast.unparse(node) in _CONTRASTS:
            continue
        elif isinstance(node, _PLAIN):
            waiting += ast.iter_child_nodes(node)
        else:
            raise InputError(
                f"The formula {text!r} has {ast.unparse(node)!r}, which a formula cannot use. It "
                f"may have arithmetic, comparisons and {quoted([*_TRANSFORMS, *_NUMPY])}. Work "
                "anything else out as a column of the panel."
            )
    return names
