"""An outcome with several answers: which each row gave, in the order that they are reported."""

from dataclasses import dataclass

import numpy as np
from typing_extensions import override

from nonignorable.data.outcome import (
    EVENT,
    MISSING,
    NOT_APPLICABLE,
    CodedOutcome,
    Coding,
    Values,
    declared_roles,
    reason_for,
    several,
)
from nonignorable.data.tally import Answers, RowTally
from nonignorable.readers.labels import Meaning, text_of
from nonignorable.readers.options import option
from nonignorable.support import limits
from nonignorable.support.errors import InputError, listing


@dataclass(frozen=True)
class Categories(Coding):
    """Every answer is a category, so there is no `event` and no `other`."""

    listed: object = None
    """The categories in their order, if a user gives them. Some may have no rows."""

    @override
    def answers(self, tally: RowTally) -> Answers:
        """Each row's position among the categories. The rows that have none are dropped."""
        values = Values(self.column, tally.table.labels(self.column), tally.kept)
        declared = {MISSING: several(self.missing), NOT_APPLICABLE: several(self.not_applicable)}
        roles = declared_roles(values, declared)
        given = [key for key in values.keys if key not in roles and key not in values.unknown]
        labels = self._labels(values, list(dict.fromkeys(given)))
        position = {key: at for at, key in enumerate(labels)}
        role = [EVENT if key in position else roles.get(key, MISSING) for key in values.keys]
        named = [*several(self.listed), *(code for codes in declared.values() for code in codes)]
        codes = values.labels.codes
        coded = CodedOutcome(
            np.array(role, dtype=np.int8)[codes],
            "",
            "",
            tuple(note for code in named for note in values.labels.ambiguity(self.column, code)),
            codes,
            tuple(reason_for(values, key, roles.get(key)) for key in values.keys),
        )
        missing, not_applicable = self._drop(tally, coded)
        category = np.array([position.get(key, 0) for key in values.keys], dtype=np.int8)[codes]
        facts = {"Outcome": self.column, "Categories": ", ".join(labels.values())}
        return Answers(category, missing, not_applicable, facts, categories=tuple(labels.values()))

    def _labels(self, values: Values, given: list[Meaning]) -> dict[Meaning, str]:
        labels = {key: values.names[key] for key in given}
        if self.listed is not None:
            labels = self._as_listed(values, given)
        if len(labels) > limits.CATEGORIES:
            raise InputError(
                f"Column {self.column!r} has {len(labels):,} different answers, and the limit is "
                f"{limits.CATEGORIES}: {values.listed(given, 5)}. Join the rarer ones. For "
                "an amount, use mean, whose indicators give its quantiles; for one answer against "
                "the rest, use proportion."
            )
        if len(labels) < 2:
            raise InputError(
                f"Column {self.column!r} has {values.listed(given) or 'no answer'}, and shares "
                f"need two categories. List them in {option('categories')}, or check "
                f"{option('missing')}."
            )
        return labels

    def _as_listed(self, values: Values, given: list[Meaning]) -> dict[Meaning, str]:
        labels: dict[Meaning, str] = {}
        for category in several(self.listed):
            key = values.named(category)[0]
            if key in labels or key in values.unknown or (key in values.names and key not in given):
                raise InputError(
                    f"{text_of(category)!r} is listed twice in {option('categories')}, or also "
                    "means no answer. List each answer once."
                )
            labels[key] = values.names.get(key, text_of(category))
        if others := [key for key in given if key not in labels and values.counts[key]]:
            raise InputError(
                f"Column {self.column!r} has {values.listed(others)}, and categories lists only "
                f"{listing(labels.values())}. Add to {option('categories')}; a code for no answer "
                f"goes in {option('missing')}."
            )
        return labels
