"""Formulas as Bambi's users write them. `formulae` parses them, and only listed functions run."""

import contextlib
import io
import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from formulae import expr
from formulae.environment import Environment
from formulae.matrices import DesignMatrices
from formulae.parser import Parser
from formulae.resolver import Resolver
from formulae.scanner import Scanner
from formulae.terms import Intercept, Model

from nonignorable.support.errors import InputError, listing, suggestion

_NUMPY = "log log1p log2 log10 exp sqrt square abs sin cos minimum maximum".split()  # noqa: SIM905
_FUNCTIONS = {name: getattr(np, name) for name in _NUMPY}
_FACTORS = ("C", "T", "S")
_BASES = ("bs", "cr", "cc", "poly")
_ALLOWED = (*_NUMPY, *_FACTORS, *_BASES, "I", "center", "scale", "standardize", "Treatment", "Sum")
_LONGEST, _MOST_TERMS, _LARGEST_BASIS = 5000, 500, 50
_EXAMPLE = 'Write it like "age + log(income) + sex * region + bs(size, df=4) + (1 | district)".'


@dataclass
class Formula:
    """The columns that a formula names, its varying intercepts, and a way to code the rest."""

    text: str
    variables: list[str] = field(default_factory=list)
    """The columns in its slopes."""
    groups: list[tuple[str, ...]] = field(default_factory=list)
    """For each varying intercept, the columns that are crossed in it."""
    _as_amounts: set[str] = field(default_factory=set)
    _codings: set[str] = field(default_factory=set)
    _tree: Any = None

    @classmethod
    def parse(cls, text: object, outcome: str | None = None) -> "Formula":
        """Check a formula. It may begin with "`outcome` ~", and a list of columns is their sum."""
        if isinstance(text, list | tuple):
            text = " + ".join(f"`{name}`" for name in text)
        if not isinstance(text, str) or not 0 < len(text.strip()) <= _LONGEST:
            raise InputError(f"covariates is {str(text)[:60]!r}, which is no formula. {_EXAMPLE}")
        response, _, terms = (part.strip() for part in text.rpartition("~"))
        if response and response.strip("`") != outcome:
            raise InputError(
                f"The formula explains {response!r}, which is not the outcome. Leave out all up to "
                "the ~."
            )
        formula = cls(" ".join(terms.split()))
        with formula._explained():
            parser = Parser(Scanner(terms).scan())
            formula._tree = parser.parse()
            if not parser.at_end():
                raise ValueError(f"unexpected {parser.peek().lexeme!r}")
            if formula._count_terms(formula._tree) > _MOST_TERMS:
                raise ValueError(f"it has over {_MOST_TERMS} terms")
            formula._note_terms(formula._description())
        if outcome in formula.columns:
            raise InputError(f"The outcome {outcome!r} is among the covariates. Leave it out.")
        return formula

    @property
    def columns(self) -> list[str]:
        """Every column that is named."""
        return list(
            dict.fromkeys([*self.variables, *(name for own in self.groups for name in own)])
        )

    @property
    def amounts(self) -> list[str]:
        """The columns that are taken as numbers, if that is what they hold."""
        return [name for name in self.variables if name in self._as_amounts]

    def with_amounts(self, names: Collection[str]) -> "Formula":
        """A copy that takes all other columns as factors, whatever they hold."""
        return replace(self, _as_amounts=self._as_amounts & set(names))

    def coded(self, rows: pd.DataFrame) -> "Coded":
        """The slopes' columns. Knots, centres and reference levels come from these rows."""
        description = self._description()
        description.group_terms = []
        namespace = Environment([_FUNCTIONS | {"np": SimpleNamespace(**_FUNCTIONS)}])
        with self._explained():
            matrix = DesignMatrices(description, rows, namespace).common
        names: list[str] = []
        sources: list[frozenset[str]] = []
        for name, term in list(matrix.terms.items())[1:]:
            width = matrix.slices[name].stop - matrix.slices[name].start
            labels = term.labels if len(term.labels) == width else None
            names += labels or [f"{name}[{number}]" for number in range(width)]
            sources += [frozenset(term.var_names) & set(self.variables)] * width
        return Coded(self, matrix, tuple(names), tuple(sources), rows)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        """Turn whatever `formulae` raises or prints into one error."""
        try:
            with contextlib.redirect_stdout(io.StringIO()), np.errstate(all="ignore"):  # noqa: SIM117
                with warnings.catch_warnings(action="ignore"):
                    yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            fault = str(error).partition("\n")[0].rstrip(".")[:200]
            raise InputError(
                f"Cannot use the formula {self.text[:200]!r}: {fault}. {_EXAMPLE} Put a name with "
                "spaces or signs in `back-ticks`."
            ) from error

    def _description(self) -> Any:
        found = Resolver(self._tree).resolve()
        return found if isinstance(found, Model) else Model(found)

    def _count_terms(self, node: Any) -> float:
        """Check the part of the formula outside calls, and bound the terms that it expands to."""
        match node:
            case expr.Grouping():
                return self._count_terms(node.expression)
            case expr.Unary():
                return self._count_terms(node.right)
            case expr.Binary():
                left, right = self._count_terms(node.left), self._count_terms(node.right)
                if node.operator.kind == "STAR_STAR":
                    return min(left ** min(node.right.value, 20), 2**left)
                by_kind = {"STAR": left * right + left + right, "COLON": left * right}
                return min(by_kind.get(node.operator.kind, left + right), _MOST_TERMS + 1)
            case expr.Literal() if isinstance(node.value, str):
                raise ValueError(f"{node.value!r} is text, and no column")
            case expr.Literal():
                return 1
        self._check_value(node)
        return 1

    def _check_value(self, node: Any) -> bool:
        """Check an expression that will be computed. Returns whether it involves a column."""
        match node:
            case expr.Variable() | expr.QuotedName():
                self._as_amounts.add(_name(node))
                return True
            case expr.Grouping():
                return self._check_value(node.expression)
            case expr.Unary():
                return self._check_value(node.right)
            case expr.Assign():
                return self._check_value(node.value)
            case expr.Binary():
                sides, kind = (node.left, node.right), node.operator.kind
                varies = [self._check_value(side) for side in sides]
                is_text = any(isinstance(getattr(_bare(side), "value", 0), str) for side in sides)
                if is_text and kind not in ("EQUAL_EQUAL", "BANG_EQUAL"):
                    raise ValueError("text can only be compared, with == or !=")
                if not any(varies) and kind == "STAR_STAR":
                    raise ValueError("a power of plain numbers must be written out")
                return any(varies)
            case expr.Call():
                return self._check_call(node)
        return False

    def _check_call(self, call: Any) -> bool:
        name = _name(call.callee)
        if name not in _ALLOWED and name.removeprefix("np.") not in _NUMPY:
            raise InputError(
                f"A formula cannot call {name!r}.{suggestion(name, _ALLOWED)} It can call "
                f"{listing(_ALLOWED, 40)}. Compute anything else as a column, in both files."
            )
        arguments = call.args
        if name in _FACTORS and isinstance(arguments[0], expr.Variable | expr.QuotedName):
            arguments = arguments[1:]
        if name == "C" and arguments and isinstance(arguments[0], expr.Variable):
            self._codings |= {_name(arguments[0])} & {"Sum", "Treatment"}
        for number, argument in enumerate(arguments):
            self._check_value(argument)
            is_named = isinstance(argument, expr.Assign)
            is_size = _name(argument.name) in ("df", "degree") if is_named else number > 0
            size = getattr(argument.value if is_named else argument, "value", np.inf)
            if name in _BASES and is_size and not size <= _LARGEST_BASIS:
                raise ValueError(f"{name} takes plain numbers, of at most {_LARGEST_BASIS}")
        return True

    def _note_terms(self, description: Any) -> None:
        if not any(isinstance(term, Intercept) for term in description.common_terms):
            raise InputError("The regression needs its intercept. Leave out the 0 or the -1.")
        for term in description.common_terms:
            self.variables += sorted(term.var_names - {"", *self._codings, *self.variables})
        for term in description.group_terms:
            parts = term.factor.components
            if not isinstance(term.expr, Intercept) or any(hasattr(part, "call") for part in parts):
                raise InputError(
                    f"The formula has ({term.name}), and only intercepts can vary, by plain "
                    "columns. Write (1 | group), with any slope outside the brackets."
                )
            self.groups.append(tuple(part.name for part in parts))


def _bare(node: Any) -> Any:
    return _bare(node.expression) if isinstance(node, expr.Grouping) else node


def _name(node: Any) -> str:
    is_quoted = isinstance(node, expr.QuotedName)
    return str(node.expression.lexeme[1:-1] if is_quoted else node.name.lexeme)


@dataclass(frozen=True, eq=False)
class Coded:
    """A formula's coding, as it was settled on the sample."""

    formula: Formula
    matrix: Any
    names: tuple[str, ...]
    sources: tuple[frozenset[str], ...]
    """For each column, the file's columns that it is made from."""
    sample: pd.DataFrame

    def columns(self, rows: pd.DataFrame) -> np.ndarray:
        """These columns, coded for any rows, without the intercept."""
        with self.formula._explained():
            try:
                matrix = self.matrix.evaluate_new_data(rows).design_matrix
            except ValueError:  # C() and T() want every level to be there, as it is in the sample.
                both = pd.concat([rows, self.sample], ignore_index=True)
                matrix = self.matrix.evaluate_new_data(both).design_matrix[: len(rows)]
            return np.asarray(matrix[:, 1:], dtype=float)
