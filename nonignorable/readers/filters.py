"""Row filters such as "30 <= age <= 80 and sex == 'F'". They are parsed, and never run as code."""

import ast
import operator
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from nonignorable.readers.labels import LabelledCode, Labels, fold, listed_codes, meaning, text_of
from nonignorable.support.errors import InputError, listing, suggestion

Value = str | int | float
Truth = tuple[np.ndarray, np.ndarray]
"""The rows where a condition holds and those where it fails. A blank is in neither."""

_DEEPEST = 100
_WORDS = ("and", "or", "not", "in")
_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_TOKEN = re.compile(
    r"""(?P<text>'[^']*'|"[^"]*")|`(?P<quoted>[^`]+)`|(?P<number>\.?\d[\w.]*(?:(?<=[eE])[+-]\d+)?)"""
    r"|(?P<word>[^\W\d][\w.]*)|(?P<sign>[<>=!]=|<>|&&?|\|\|?|[=!~])"
)
_SIGNS = {
    "=": "==",
    "<>": "!=",
    "&": "and",
    "&&": "and",
    "|": "or",
    "||": "or",
    "!": "not",
    "~": "not",
}
_GRAMMAR = (
    "Compare columns with numbers or quoted text, as in \"age >= 30 and sex == 'F'\" or "
    '"region in (1, 2)", and put a name with spaces in `back-ticks`.'
)


class Columns(Protocol):
    """What a filter needs of a table."""

    def numbers(self, column: str) -> np.ndarray: ...

    def labels(self, column: str) -> Labels: ...

    def labelled_codes(self, column: str, rows: np.ndarray) -> list[LabelledCode]: ...


Condition = Callable[[Columns], Truth]


@dataclass(frozen=True)
class _Column:
    name: str


@dataclass
class Filter:
    """Conditions that must all hold, and the columns they need as numbers and as labels."""

    texts: Sequence[str]
    numeric: frozenset[str]
    numbers: list[str] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _conditions: list[Condition] = field(default_factory=list)
    _operands: list[_Column | Value] = field(default_factory=list)

    @classmethod
    def parse(
        cls, where: str | Sequence[str] | None, numeric: Sequence[str] = ()
    ) -> "Filter | None":
        """The filter that `where` describes, if any. `numeric` columns are known to be numbers."""
        if where is None:
            return None
        texts = [where] if isinstance(where, str) else where
        if not isinstance(texts, Sequence) or not all(isinstance(text, str) for text in texts):
            raise InputError(f"`where=` (`--where`) must be text. {_GRAMMAR}")
        parsed = cls(texts, frozenset(map(fold, numeric)))
        for text in texts:
            try:
                source = _TOKEN.sub(parsed._translate, text)
                with warnings.catch_warnings(action="ignore"):
                    tree = ast.parse(" ".join(source.replace("#", "?").split()), mode="eval")
                _check_depth(tree)
                parsed._conditions.append(parsed._condition(tree.body))
            except (SyntaxError, ValueError, RecursionError, MemoryError, OverflowError):
                raise InputError(f"Cannot use the filter {text[:200]!r}. {_GRAMMAR}") from None
        return parsed if texts else None

    def mask(self, table: Columns) -> np.ndarray:
        """The rows that satisfy every condition."""
        keep = _all([condition(table) for condition in self._conditions])[0]
        for name in dict.fromkeys(self.numbers):
            if codes := table.labelled_codes(name, keep):
                self.notes.append(_codes_compared(name, codes))
        if not keep.any():
            advice = " ".join(self.notes) or "Check the values in the filter."
            raise InputError(f"No row satisfies {' and '.join(self.texts)!r}. {advice}")
        return keep

    def _translate(self, token: re.Match[str]) -> str:
        """Swap each name and value for a placeholder, so that Python parses only the structure."""
        text = token[0]
        operand: _Column | Value
        if token["sign"] or text.lower() in _WORDS:
            return f" {_SIGNS.get(text, text.lower())} "
        if token["text"]:
            operand = text[1:-1]
        elif token["number"]:
            padded = text if text.startswith("0") and text != "0" else None
            operand = (padded or int(text)) if text.isdigit() else float(text)
        elif text.lower() in ("true", "false"):
            operand = text.lower() == "true"
        else:
            operand = _Column(token["quoted"] or text)
        self._operands.append(operand)
        return f" _{len(self._operands) - 1} "

    def _condition(self, node: ast.expr) -> Condition:
        match node:
            case ast.BoolOp(op=op, values=values):
                parts = [self._condition(value) for value in values]
                combine = _all if isinstance(op, ast.And) else _any
                return lambda table: combine([part(table) for part in parts])
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return _negated(self._condition(operand))
            case ast.Compare(left=left, ops=ops, comparators=others):
                pairs = zip(ops, pairwise([left, *others]), strict=True)
                parts = [self._comparison(op, *pair) for op, pair in pairs]
                return lambda table: _all([part(table) for part in parts])
        raise SyntaxError

    def _operand(self, node: ast.expr) -> _Column | Value:
        match node:
            case ast.Name(id=name):
                return self._operands[int(name[1:])]
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=inner):
                number = self._operand(inner)
                if isinstance(number, int | float):
                    return -number if isinstance(sign, ast.USub) else number
        raise SyntaxError

    def _comparison(self, op: ast.cmpop, left: ast.expr, right: ast.expr) -> Condition:
        first = self._operand(left)
        if isinstance(op, ast.In | ast.NotIn):
            items = right.elts if isinstance(right, ast.Tuple | ast.List | ast.Set) else [right]
            among = self._membership(first, [self._operand(item) for item in items])
            return among if isinstance(op, ast.In) else _negated(among)
        second = self._operand(right)
        if isinstance(op, ast.Eq | ast.NotEq):
            column, value = (first, second) if isinstance(first, _Column) else (second, first)
            equal = self._membership(column, [value])
            return equal if isinstance(op, ast.Eq) else _negated(equal)
        return self._ordering(_COMPARISONS[type(op)], first, second)

    def _ordering(self, compare: Callable[[Any, Any], Any], *sides: _Column | Value) -> Condition:
        names = [side.name for side in sides if isinstance(side, _Column)]
        if not names:
            raise SyntaxError
        self.numbers.extend(names)
        operands = [side if isinstance(side, _Column) else float(side) for side in sides]

        def condition(table: Columns) -> Truth:
            a, b = (table.numbers(x.name) if isinstance(x, _Column) else x for x in operands)
            holds = compare(a, b)
            return holds, ~(holds | np.isnan(a) | np.isnan(b))

        return condition

    def _membership(self, column: _Column | Value, items: list[_Column | Value]) -> Condition:
        values = [item for item in items if not isinstance(item, _Column)]
        if not isinstance(column, _Column) or len(values) < len(items):
            raise SyntaxError
        if fold(column.name) in self.numeric and not any(isinstance(v, str) for v in values):
            self.numbers.append(column.name)
            targets = [float(value) for value in values]
            return lambda table: _is_among(table.numbers(column.name), targets)
        self.labels.append(column.name)

        def condition(table: Columns) -> Truth:
            labels = table.labels(column.name)
            holds = np.zeros(len(labels.levels) + 1, dtype=bool)
            for value in values:
                holds[self._levels(column.name, labels, value)] = True
            fails = ~holds & ~np.append(labels.blanks(), True)
            return holds[labels.codes], fails[labels.codes]

        return condition

    def _levels(self, name: str, labels: Labels, value: Value) -> list[int]:
        """The levels equal to a value. Codes such as 01 and 1 are told apart where both occur."""
        found = labels.named(name, value)
        self.notes += labels.ambiguity(name, value)
        exact = labels.find(value)
        if exact is not None and (not found or isinstance(meaning(value), Decimal)):
            padded = {level for level in found if re.match(r"0\d", labels.levels[level])}
            return [exact] if exact in padded else list({exact, *found} - padded)
        if not found and isinstance(value, str):
            hint = suggestion(value, labels.levels) or f" It has {listing(labels.levels)}."
            self.notes.append(f"The filter names {value!r}, which {name!r} never is.{hint}")
        return found


def filter_name(column: str) -> str:
    """A column's name as a filter writes it."""
    name = str(column)
    is_plain = name.isidentifier() and name.lower() not in (*_WORDS, "true", "false")
    return name if is_plain else f"`{name}`"


def _codes_compared(column: str, codes: list[LabelledCode]) -> str:
    name = filter_name(column)
    code, label, _ = codes[0]
    if any(isinstance(meaning(labelled.label), Decimal) for labelled in codes):
        remedy = f'To choose by label, list the labels, as in "{name} in ({label!r}, ...)".'
    else:
        # A code for no answer is put as far from the amounts as it can be.
        code = code if code < 0 else codes[-1].code
        remedy = (
            f'If one of those means no answer, add a filter such as "{name} != {text_of(code)}".'
        )
    return (
        f"The filter compares the codes in {column!r}, not their labels, and keeps "
        f"{listed_codes(codes)}. {remedy}"
    )


def _is_among(numbers: np.ndarray, targets: list[float]) -> Truth:
    holds = np.isin(numbers, targets)
    return holds, ~holds & ~np.isnan(numbers)


def _negated(condition: Condition) -> Condition:
    return lambda table: condition(table)[::-1]


def _all(parts: list[Truth]) -> Truth:
    holds, fails = zip(*parts, strict=True)
    return np.logical_and.reduce(holds), np.logical_or.reduce(fails)


def _any(parts: list[Truth]) -> Truth:
    return _all([part[::-1] for part in parts])[::-1]


def _check_depth(tree: ast.AST) -> None:
    """Limit nesting here, since PyTensor raises Python's recursion limit when it is imported."""
    level = [tree]
    for _ in range(_DEEPEST):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise ValueError("nested too deeply")


def conditions_of(where: str | Sequence[str] | None) -> list[str]:
    """The conditions that a user gave, each checked."""
    return list(parsed.texts) if (parsed := Filter.parse(where)) else []


def columns_in(condition: str) -> set[str]:
    """The columns that a condition speaks of, without their case."""
    parsed = Filter.parse(condition)
    return set(map(fold, [*parsed.numbers, *parsed.labels])) if parsed else set()
