"""What stands between a formula's operators: a column, or something computed from columns.

Python parses the structure, so its precedence holds. Nothing is ever run as code.
"""

import ast
import keyword
import operator
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from nonignorable.data.formulas.bases import BASES, Basis
from nonignorable.readers.labels import Labels, meaning, text_of
from nonignorable.support.errors import InputError, listing, suggestion

Values = np.ndarray | Labels
Moments = dict[ast.AST, tuple[float, float]]
"""The sample's mean and sd of what is inside each `center` or `scale`."""

TOKEN = re.compile(
    r"""(?P<text>'[^']*'|"[^"]*")|`(?P<quoted>[^`]+)`"""
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?![\w.]))"
    r"|(?P<word>(?:[^\W\d]|\.[^\W\d])[\w.]*)|(?P<sign>\*\*|[<>=!]=|&&|\|\||%in%|\S)"
)
POWER_HINT = "write a power as I(x ** 2), and all pairs of terms as (a + b + c) ** 2, not with ^"

_OF_ONE = "log log1p log2 log10 exp sqrt square abs sin cos".split()  # noqa: SIM905
_OF_TWO = ("minimum", "maximum")
_SCALING = ("center", "scale", "standardize")
_FACTORS = {"C": "contrast", "T": "ref", "S": "omit"}
_CODINGS = {"Treatment": "reference", "Sum": "omit"}
"""Each function, with the name of the argument that says which level is left out."""
_ALLOWED = (*_OF_ONE, *_OF_TWO, *_FACTORS, *BASES, "I", *_SCALING)
_OUR_SPELLING = {
    **dict.fromkeys(("factor", "as.factor", "ordered"), "C(x)"),
    **dict.fromkeys(("as.numeric", "as.integer"), "I(x)"),
    **dict.fromkeys(("ns", "s"), "cr(x, df=4)"),
    "relevel": "T(x, 'level')",
    "pmin": "minimum(x, 10)",
    "pmax": "maximum(x, 10)",
    "ifelse": "I(x > 10)",
    "in": "I(x == 1 | x == 2)",
    "c": "[1, 2]",
    "Q": "`a name`",
}
_SIGNS = {"&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "~": "not"}
_SIGNS |= {"{": "I(", "}": ")"}
_CONSTANTS = {"True": True, "TRUE": True, "False": False, "FALSE": False, "None": None}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_DEEPEST = 100
_ARGUMENT_ERRORS = (TypeError, AttributeError)


@dataclass(frozen=True)
class Contrast:
    """How a factor is coded: against a reference level, or with `is_sum` against the mean."""

    is_sum: bool = False
    left_out: object = None


@dataclass(eq=False)
class Expression:
    """One operand of a formula. Its columns are noted by how it uses them."""

    label: str = ""
    basis: Basis | None = None
    contrast: Contrast | None = None
    """It is set if the expression is written as a factor."""
    columns: list[str] = field(default_factory=list)
    alone: set[str] = field(default_factory=set)
    """The columns that are a slope or a factor, according to what they hold."""
    computed: set[str] = field(default_factory=set)
    """The columns that it needs as numbers."""
    matched: set[str] = field(default_factory=set)
    """The columns that it tests for being equal to a number."""
    _tokens: list[re.Match[str]] = field(default_factory=list)
    _value: Any = None

    @classmethod
    def parse(cls, tokens: Sequence[re.Match[str]]) -> "Expression":
        """Check a name, a call or a {…}. A fault raises `ValueError`."""
        found = cls()
        following = [*(token[0] for token in tokens[1:]), ""]
        source = " ".join(map(found._translate, tokens, following))
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(source, mode="eval").body
        except SyntaxError:
            typed = tokens[0].string[tokens[0].start() : tokens[-1].end()]
            raise ValueError(f"{typed[:60]!r} cannot be read") from None
        found._value = found._unwrapped(tree)
        role = None if found.contrast else found.computed
        found._check(found._value, found.alone if isinstance(tree, ast.Name) else role, 0)
        found.label = re.sub(r"_(\d+)_", found._spelling, ast.unparse(tree))
        if not found.columns:
            raise ValueError(f"{found.label} names no column")
        return found

    def values(self, rows: pd.DataFrame, moments: Moments) -> Values:
        """Its value in each row, before any basis or contrast. The first call fills `moments`."""
        with np.errstate(all="ignore"):
            return self._evaluated(self._value, rows, moments)

    def _translate(self, token: re.Match[str], following: str) -> str:
        """Swap each name and text for a placeholder, so that Python parses only the structure."""
        text = token[0]
        if token["number"]:
            return repr(int(text) if text.isdigit() and len(text) < 20 else float(text))
        if text == "^":
            raise ValueError(POWER_HINT)
        if token["sign"]:
            return _SIGNS.get(text, text if text in "**()[],+-/<=>==!=" else "?")
        if text in ("and", "or", "not") and following not in ("", ")", ","):
            return text
        if token["word"] and following == "(":
            return _function(text)
        if token["word"] and following == "=" and not keyword.iskeyword(text):
            return text
        self._tokens.append(token)
        return f"_{len(self._tokens) - 1}_"

    def _spelling(self, placeholder: re.Match[str]) -> str:
        token = self._tokens[int(placeholder[1])]
        return token["quoted"] or token[0]

    def _token(self, node: ast.AST) -> re.Match[str] | None:
        return self._tokens[int(node.id.strip("_"))] if isinstance(node, ast.Name) else None

    def _text(self, node: ast.AST) -> str | None:
        token = self._token(node)
        return token[0][1:-1] if token and token["text"] else None

    def _unwrapped(self, node: Any) -> Any:
        """What is inside a factor or a basis, once that has been noted."""
        name = _name_of(node)
        if name not in (*_FACTORS, *BASES):
            return node
        if not node.args:
            raise ValueError(f"{name} needs a column")
        if name in _FACTORS:
            self.contrast = self._contrast(name, self._only(node, 1, _FACTORS[name]))
            return node.args[0]
        try:
            named = {word.arg: self._constant(word.value) for word in node.keywords}
            self.basis = BASES[name](*map(self._constant, node.args[1:]), **named)
        except _ARGUMENT_ERRORS:
            takes = ", ".join(BASES[name].__annotations__)
            raise ValueError(f"after its column, {name} takes the numbers {takes}") from None
        return node.args[0]

    def _only(self, call: ast.Call, start: int, name: str) -> ast.expr | None:
        """The one optional argument from `start` on, which may be given by `name`."""
        given = [*call.args[start:], *(word.value for word in call.keywords)]
        if len(given) > 1 or any(word.arg != name for word in call.keywords):
            raise ValueError(f"{_name_of(call)} has no option but {name}")
        return given[0] if given else None

    def _contrast(self, function: str, argument: Any) -> Contrast:
        if function == "C" and argument is not None:
            token = self._token(argument)
            function = token[0] if token else _name_of(argument)
            if function not in _CODINGS:
                raise ValueError("C takes Treatment or Sum. For a reference, write T(x, 'level')")
            argument = None if token else self._only(argument, 0, _CODINGS[function])
        left_out = None if argument is None else self._constant(argument, may_be_text=True)
        return Contrast(function in ("S", "Sum"), left_out)

    def _constant(self, node: Any, *, may_be_text: bool = False) -> Any:
        if isinstance(node, ast.List | ast.Tuple):
            return [float(self._constant(element)) for element in node.elts]
        if isinstance(node, ast.Constant):
            return node.value
        if (token := self._token(node)) and token[0] in _CONSTANTS:
            return _CONSTANTS[token[0]]
        if token and token["text"] and may_be_text:
            return self._text(node)
        if self._check(node, None, 0):
            raise ValueError(f"the column {self.columns[-1]!r} stands where a constant must")
        return float(self._evaluated(node, pd.DataFrame(), {}))

    def _check(self, node: Any, role: set[str] | None, depth: int) -> bool:
        """Note the columns in `role`, if the node is one. Returns whether it involves any."""
        if depth > _DEEPEST:
            raise ValueError("it is nested too deeply")
        if token := self._token(node):
            if token["text"]:
                raise ValueError("text can only be compared with a column, by == or !=")
            if token[0] in _CONSTANTS:
                return False
            self.columns.append(token["quoted"] or token[0])
            if role is not None:
                role.add(self.columns[-1])
            return True
        parts = [(part, self.computed) for part in _parts(node)]
        if isinstance(node, ast.Compare) and _is_equality(node):
            others = [part for part, _ in parts if self._text(part) is None]
            has_text = len(others) < len(parts)
            parts = [(part, set() if has_text else self.matched) for part in others]
        varies = [self._check(part, own, depth + 1) for part, own in parts]
        if not any(varies):
            with np.errstate(all="ignore"):
                if not np.isfinite(self._evaluated(node, pd.DataFrame(), {})):
                    raise ValueError("some of its plain numbers give no finite number")
        return any(varies)

    def _evaluated(self, node: Any, rows: pd.DataFrame, moments: Moments) -> Any:
        if token := self._token(node):
            if token["text"] or token[0] in _CONSTANTS:
                return self._text(node) if token["text"] else float(_CONSTANTS[token[0]] or 0)
            return _column(rows[token["quoted"] or token[0]])
        if isinstance(node, ast.Constant):
            return np.asarray(node.value, dtype=float)
        parts = [self._evaluated(part, rows, moments) for part in _parts(node)]
        if isinstance(node, ast.Compare):
            pairs = zip(node.ops, pairwise(parts), strict=True)
            return reduce(np.logical_and, (_compared(sign, *pair) for sign, pair in pairs))
        if (name := _name_of(node)) == "I":
            return parts[0]
        amounts = [as_amounts(part) for part in parts]
        if name in _SCALING:
            mean, sd = moments.setdefault(node, (np.mean(amounts[0]), np.std(amounts[0])))
            return (amounts[0] - mean) / (1 if name == "center" else sd)
        if name:
            return getattr(np, name)(*amounts)
        function = _OPERATORS[type(node.op)]
        return function(amounts[0]) if len(amounts) == 1 else reduce(function, amounts)


def as_amounts(values: Any) -> np.ndarray:
    """True counts as 1, and a factor whose levels are numbers as those."""
    if not isinstance(values, Labels):
        return np.asarray(values, dtype=float)
    numbers = [meaning(level) for level in values.levels]
    if words := [level for level, own in zip(values.levels, numbers, strict=True) if _is_word(own)]:
        raise ValueError(f"it computes with a column of categories, such as {words[0][:60]!r}")
    return np.array(numbers, dtype=float)[values.codes]


def level_of(value: object, labels: Labels) -> int:
    """The position of the level that a formula names."""
    if (level := labels.find(value)) is None:
        raise ValueError(f"{text_of(value)!r} is none of the levels {listing(labels.levels, 8)}")
    return level


def _is_word(meant: object) -> bool:
    return isinstance(meant, str)


def _column(column: pd.Series) -> Values:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return Labels(column.cat.codes.to_numpy(), tuple(column.cat.categories))
    return np.asarray(column, dtype=float)


def _compared(sign: ast.cmpop, left: Any, right: Any) -> np.ndarray:
    compare = _OPERATORS[type(sign)]
    if isinstance(sign, ast.Eq | ast.NotEq):
        left, right = (right, left) if isinstance(right, Labels) else (left, right)
        if isinstance(left, Labels) and isinstance(right, Labels):
            found = (left.find(level) for level in right.levels)
            positions = np.array([-1 if level is None else level for level in found])
            return np.asarray(compare(left.codes, positions[right.codes]))
        if isinstance(left, Labels) and not np.ndim(right):
            return np.asarray(compare(left.codes, level_of(np.asarray(right).item(), left)))
    sides = [meaning(side) if isinstance(side, str) else side for side in (left, right)]
    for text in filter(_is_word, sides):
        raise ValueError(f"it compares numbers with the text {text!r}")
    return np.asarray(compare(*map(as_amounts, sides)))


def _is_equality(node: ast.Compare) -> bool:
    return all(isinstance(sign, ast.Eq | ast.NotEq) for sign in node.ops)


def _function(name: str) -> str:
    """The name, if a formula may call it."""
    if name in (*_ALLOWED, *_CODINGS) or name.removeprefix("np.") in (*_OF_ONE, *_OF_TWO):
        return name
    if name in _OUR_SPELLING:
        raise InputError(f"A formula cannot call {name!r}. Write it as {_OUR_SPELLING[name]}.")
    raise InputError(
        f"A formula cannot call {name!r}.{suggestion(name, _ALLOWED)} It can call "
        f"{listing(_ALLOWED, 40)}. Compute anything else as a column, in both files."
    )


def _name_of(node: ast.AST) -> str:
    """The function that a node calls, if any."""
    return ast.unparse(node.func).removeprefix("np.") if isinstance(node, ast.Call) else ""


def _parts(node: ast.AST) -> list[ast.expr]:
    """What a node is computed from. Anything but arithmetic and the listed functions is refused."""
    match node:
        case ast.Constant():
            return []
        case ast.BinOp() if type(node.op) in _OPERATORS:
            return [node.left, node.right]
        case ast.UnaryOp():
            return [node.operand]
        case ast.BoolOp():
            return node.values
        case ast.Compare():
            return [node.left, *node.comparators]
        case ast.Call() if (name := _name_of(node)) in (*_OF_ONE, *_OF_TWO, *_SCALING, "I"):
            if node.keywords or len(node.args) != 1 + (name in _OF_TWO):
                takes = "two arguments" if name in _OF_TWO else "one argument"
                raise ValueError(f"{name} takes {takes}")
            return node.args
        case ast.Call() if (name := _name_of(node)) in (*_FACTORS, *BASES, *_CODINGS):
            raise ValueError(f"{name}() gives several columns, so nothing can be computed from it")
    raise ValueError("only + - * / **, comparisons and the listed functions can be computed")
