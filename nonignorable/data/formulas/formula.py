"""Formulas as R's and Bambi's users write them. `formulaic` expands their operators to terms."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from nonignorable.data.formulas.expressions import POWER_HINT, TOKEN, Expression
from nonignorable.data.formulas.varying import SLOPE, WALK, Varying
from nonignorable.support.errors import InputError

Tokens = Sequence[re.Match[str]]
Term = tuple[Expression, ...]
"""What is multiplied in a term."""

_LONGEST, _MOST_TERMS, _DEEPEST = 5000, 500, 100
_MOST_PRODUCTS = 20_000
"""How many products one operator may work out, though some of them are the same term."""
_OPERATORS = ("+", "-", "*", "/", ":", "**", "%in%")
_MISFIT = "it is nested too deeply, or its operators do not fit together"
_EXAMPLE = 'Write it like "age + log(income) + sex * region + bs(size, df=4) + (1 | district)".'


@dataclass
class Formula:
    """A formula's terms and its varying effects, and the columns that they name."""

    text: str
    terms: list[Term] = field(default_factory=list)
    """The slopes, in the order in which they were written."""
    varying: list[Varying] = field(default_factory=list)
    alone: set[str] = field(default_factory=set)
    """The columns that stand by themselves, and are a slope or a factor by what they hold."""
    computed: set[str] = field(default_factory=set)
    """The columns that are computed with."""
    notes: list[str] = field(default_factory=list)

    @classmethod
    def parse(cls, text: object, outcome: str | None = None) -> "Formula":
        """Check a formula. It may begin with "`outcome` ~", and a list of columns is their sum."""
        if isinstance(text, list | tuple):
            text = " + ".join(f"`{name}`" for name in text)
        if not isinstance(text, str) or not 0 < len(text.strip()) <= _LONGEST:
            raise InputError(f"covariates is {str(text)[:60]!r}, which is no formula. {_EXAMPLE}")
        text = _without_response(text, outcome)
        formula = cls(" ".join(text.split()))
        with formula.explained():
            formula._read(list(TOKEN.finditer(text)))
        if outcome in formula.columns:
            raise InputError(f"The outcome {outcome!r} is among the covariates. Leave it out.")
        return formula

    @property
    def expressions(self) -> list[Expression]:
        """What the slopes are made of, each once."""
        return list(dict.fromkeys(part for term in self.terms for part in term))

    @property
    def variables(self) -> list[str]:
        """The columns in its slopes."""
        named = (sorted(name for part in term for name in part.columns) for term in self.terms)
        return list(dict.fromkeys(name for names in named for name in names))

    @property
    def groups(self) -> list[tuple[str, ...]]:
        """For each varying effect, the columns that are crossed in it."""
        return [own.columns for own in self.varying]

    @property
    def grouping(self) -> list[str]:
        """The columns in its varying effects' levels."""
        return list(dict.fromkeys(name for group in self.groups for name in group))

    @property
    def columns(self) -> list[str]:
        """Every column that is named."""
        return list(dict.fromkeys([*self.variables, *self.grouping]))

    @property
    def amounts(self) -> list[str]:
        """The columns that are taken as numbers, if that is what they hold."""
        return [name for name in self.variables if name in self.alone or name in self.computed]

    def with_amounts(self, names: Collection[str]) -> "Formula":
        """A copy that takes these columns as numbers and all others as factors, of any type."""
        return replace(self, alone=set(), computed=set(names))

    def with_factors(self, names: Collection[str]) -> "Formula":
        """A copy that takes these columns as factors, whatever they hold."""
        return replace(self, alone=self.alone - {*names}, computed=self.computed - {*names})

    @contextmanager
    def explained(self, part: Expression | None = None) -> Iterator[None]:
        """Turn a fault in the formula, or in one `part` of it, into an error for its writer."""
        try:
            yield
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            fault = str(error).rstrip(".")[:300] if isinstance(error, ValueError) else _MISFIT
            start = f"Cannot use the formula {self.text[:200]!r}:"
            if part is not None:
                raise InputError(f"{start} in {part.label}, {fault}. Change that term.") from error
            raise InputError(
                f"{start} {fault}. {_EXAMPLE} Put a name with spaces or signs in `back-ticks`."
            ) from error

    def _read(self, tokens: Tokens) -> None:
        if max(_depths(tokens), default=0) > _DEEPEST:
            raise ValueError("it is nested too deeply")
        slopes: list[re.Match[str]] = []
        common: list[re.Match[str]] = []
        has_intercept = True
        for sign, part in _summands(tokens):
            texts = [token[0] for token in part]
            if texts in (["0"], ["1"]):
                has_intercept = (texts == ["1"]) == (sign == "+")
            elif sign == "+" and (bars := _at_top(inner := _unbracketed(part), "|", "||")):
                if inner is part and texts[: bars[0]] != ["1"]:
                    raise ValueError("a varying slope stands in brackets, as (1 + x | group)")
                common += self._read_groups(inner[: bars[0]], inner[bars[0] + 1 :])
            elif sign == "+" and texts[:2] == [WALK, "("] and len(texts) == 4:
                self._add(Varying(self._plain_columns(part[2:3])[0], WALK))
            else:
                slopes += [*TOKEN.finditer(sign), *part]
        if not has_intercept:
            raise InputError("The regression needs its intercept. Leave out the 0 or the -1.")
        slopes += common
        self.terms = _Expansion(slopes, self.notes).terms() if slopes else []
        for expression in self.expressions:
            self.alone |= expression.alone
            self.computed |= expression.computed
        self.computed |= {name for own in self.expressions for name in own.matched} - self.alone

    def _read_groups(self, varying: Tokens, grouping: Tokens) -> list[re.Match[str]]:
        """Returns the slopes' tokens, since each varies about a common slope."""
        slopes, has_intercept = [], True
        for sign, part in _summands(varying):
            if (texts := [token[0] for token in part]) in (["0"], ["1"]):
                has_intercept = (texts == ["1"]) == (sign == "+")
            else:
                slopes += [*TOKEN.finditer(sign), *part]
        terms = _Expansion(slopes, self.notes).terms() if slopes else []
        if not (terms or has_intercept):
            raise ValueError("nothing is left to vary. Write (1 | group), or (1 + x | group)")
        for columns in self._plain_columns(grouping):
            if has_intercept:
                self._add(Varying(columns))
            for term in terms:
                self._add(Varying(columns, SLOPE, labels_of(term), has_intercept))
        return [*TOKEN.finditer("+("), *slopes, *TOKEN.finditer(")")] if terms else []

    def _plain_columns(self, grouping: Tokens) -> list[tuple[str, ...]]:
        terms = _Expansion(grouping, self.notes).terms()
        if not (terms and all(part.alone for term in terms for part in term)):
            typed = "".join(token[0] for token in grouping)
            raise InputError(
                f"The formula has effects that vary by {typed}, and they can vary only by plain "
                "columns. Write (1 | group), (1 + x | group) or walk(year)."
            )
        return [tuple(part.label for part in term) for term in terms]

    def _add(self, varying: Varying) -> None:
        for own in self.varying:
            if set(own.columns) == set(varying.columns):
                varying = replace(varying, columns=own.columns)
        if varying not in self.varying:
            self.varying.append(varying)


def labels_of(term: Sequence[Expression]) -> frozenset[str]:
    """What tells a term from the others, in whatever order it was written."""
    return frozenset(part.label for part in term)


class _Expansion:
    """The terms that some operators give. `formulaic` sees a short name for each operand."""

    def __init__(self, tokens: Tokens, notes: list[str]) -> None:
        self._operands: dict[str, Expression] = {}
        self._notes = notes
        self._skeleton = " ".join(self._outline(tokens))

    def terms(self) -> list[Term]:
        """A plain sum has nothing to expand, and is spared the library's long import."""
        if set(self._skeleton.split()) <= {"+", *self._operands}:
            _check_count(len(self._operands), _MOST_TERMS)
            return [(operand,) for operand in self._operands.values()]
        from formulaic.errors import FormulaicError
        from formulaic.parser import DefaultFormulaParser

        try:
            tree = DefaultFormulaParser(include_intercept=False).get_ast(self._skeleton)
            return [term for own in self._expanded(tree) if (term := self._term(own))]
        except FormulaicError as error:
            raise ValueError(_MISFIT) from error

    def _term(self, term: Any) -> Term:
        return tuple(self._operands[own.expr] for own in term.factors if own.expr != "1")

    def _outline(self, tokens: Tokens) -> Iterator[str]:
        names: dict[str, str] = {}
        at, last = 0, "("
        while at < len(tokens):
            token, end = tokens[at], at + 1
            text = token[0]
            wants_operand = last in (*_OPERATORS, "(")
            if text == "^":
                raise ValueError(POWER_HINT)
            if text in ("|", "||"):
                raise ValueError("a varying effect is added by itself, as + (1 | group)")
            if text == WALK and end < len(tokens) and tokens[end][0] == "(":
                raise ValueError(
                    "a random walk over one column is added by itself, as + walk(year)"
                )
            if token["text"]:
                raise ValueError(f"{text} is text, and no column")
            is_sign = last == "(" and text in "+-"
            if wants_operand == (text in (*_OPERATORS, ")")) and not is_sign:
                raise ValueError(f"unexpected {text!r}")
            if token["number"]:
                if not (text.isdigit() and int(text) > 0 if last == "**" else text == "1"):
                    raise ValueError(f"{text} is no term. Put arithmetic inside I(), as I(2 * x)")
            elif text not in (*_OPERATORS, "(", ")"):
                is_call = token["word"] and end < len(tokens) and tokens[end][0] == "("
                if is_call or text == "{":
                    end = _closing(tokens, end if is_call else at) + 1
                elif token["sign"]:
                    raise ValueError(f"unexpected {text!r}")
                operand = Expression.parse(tokens[at:end])
                text = names.setdefault(f"{operand.label} {operand.columns}", f"x{len(names)}")
                self._operands.setdefault(text, operand)
            yield text
            at, last = end, text
        if last in (*_OPERATORS, "("):
            raise ValueError("a term is missing")

    def _expanded(self, node: Any) -> Any:
        """A node's terms. Each step is bounded first, since one operator can give billions."""
        if not hasattr(node, "operator"):
            return node.to_terms()
        symbol, (first, *others) = node.operator.symbol, map(self._expanded, node.args)
        if symbol == "**":
            return self._power(first, getattr(node.args[1], "token", ""))
        if "1" in (others or [first])[0] and symbol == "-":
            raise ValueError("the regression needs its intercept, so leave out the -1")
        if symbol not in ("+", "-", "*") and any("1" in side for side in (first, *others)):
            raise ValueError(f"R and Python read a 1 beside {symbol!r} differently. Leave it out")
        if symbol not in ("+", "-"):
            if not (first and others[0]):
                raise ValueError(f"no term is left on one side of {symbol!r}")
            _check_count(len(first) * len(others[0]), _MOST_PRODUCTS)
        found = node.operator.to_terms(first, *others)
        # In a product, the 1 of (1 + a) * b is no part of a term.
        found = type(found)(type(own)(own.factors and _but_one(own.factors)) for own in found)
        _check_count(len(found), _MOST_TERMS)
        return found

    def _power(self, base: Any, exponent: str) -> Any:
        """All products of up to that many of the terms."""
        if not exponent.isdigit() or "1" in base:
            raise ValueError("** stands between terms and a whole number. For a power, use I()")
        if len(base) == 1 and int(exponent) > 1:
            label = ":".join(part.label for part in self._term(next(iter(base))))
            self._notes.append(
                f"In a formula, {label}**{exponent} crosses {label} with itself, and is only "
                f"{label}. For its power, write I({label} ** {exponent})."
            )
        found = newest = base
        for _ in range(min(int(exponent), len(base)) - 1):
            _check_count(len(newest) * len(base), _MOST_PRODUCTS)
            newest = type(base)(left * right for left in newest for right in base) - found
            found = found | newest
            _check_count(len(found), _MOST_TERMS)
        return found


def _but_one(factors: Sequence[Any]) -> Sequence[Any]:
    return [factor for factor in factors if factor.expr != "1"] or factors


def _check_count(count: int, most: int) -> None:
    if count > most:
        raise ValueError(f"it has over {_MOST_TERMS} terms")


def _without_response(text: str, outcome: str | None) -> str:
    tokens = list(TOKEN.finditer(text))
    if not (tildes := _at_top(tokens, "~")):
        return text
    tilde = tokens[tildes[0]]
    response = text[: tilde.start()].strip()
    if response and response.strip("`") != outcome:
        raise InputError(
            f"The formula explains {response!r}, which is not the outcome. Leave out all up to "
            "the ~."
        )
    return text[tilde.end() :]


def _depths(tokens: Tokens) -> Iterator[int]:
    """How many brackets are open after each token."""
    depth = 0
    for token in tokens:
        depth += (token[0] in "({[") - (token[0] in ")}]")
        yield depth


def _at_top(tokens: Tokens, *texts: str) -> list[int]:
    """Where these signs stand outside all brackets."""
    return [at for at, depth in enumerate(_depths(tokens)) if not depth and tokens[at][0] in texts]


def _closing(tokens: Tokens, start: int) -> int:
    """Where the bracket at `start` is closed."""
    for at, depth in enumerate(_depths(tokens[start:]), start):
        if not depth:
            return at
    raise ValueError("a bracket is not closed")


def _unbracketed(tokens: Tokens) -> Tokens:
    is_bracketed = tokens[0][0] == "(" and _closing(tokens, 0) == len(tokens) - 1
    return tokens[1:-1] if is_bracketed else tokens


def _summands(tokens: Tokens) -> Iterator[tuple[str, Tokens]]:
    """The parts that are added or taken away, each with its sign. A lone `1 | group` is one."""
    ends = [] if _at_top(tokens, "|") else _at_top(tokens, "+", "-")
    sign, start = "+", 0
    for end in [*ends, len(tokens)]:
        if part := tokens[start:end]:
            inner = _unbracketed(part)
            # Brackets around a sum of varying effects change nothing.
            if sign == "+" and inner is not part and _holds_groups(inner):
                yield from _summands(inner)
            else:
                yield sign, part
            sign = "+"
        elif end == len(tokens):
            raise ValueError("a term is missing")
        if end < len(tokens) and tokens[end][0] == "-":
            sign = "-" if sign == "+" else "+"
        start = end + 1


def _holds_groups(tokens: Tokens) -> bool:
    texts = [token[0] for token in tokens]
    has_groups = any(text in texts for text in ("|", "||", WALK))
    return has_groups and not _at_top(tokens, "-", "|", "||")
