"""What a fit with a second stage says about itself. Most of it is the first stage's."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from typing_extensions import override

from nonignorable.models.draws import Draws
from nonignorable.models.evidence.mixture import (
    GAP,
    LATE_RESPONSE,
    RESPONSE,
    Mixture,
    of_respondents,
)
from nonignorable.models.evidence.prediction import finite_name
from nonignorable.models.wording import ADDED_UP, CENSUS, UNCOUNTED, Reference, Vocabulary, Wording
from nonignorable.support.errors import listing
from nonignorable.support.text import number

if TYPE_CHECKING:
    from nonignorable.models.evidence.model import WithEvidence

_MOST_LISTED, _FOR_A_VARIANCE, _ROUNDING = 6, 4, 0.002
_HEAVY_TAILS = "so few respondents that only the interval is stable"
_THIN_DOMAINS = (
    "With known figures the overall estimate adds up the separate domains, and some are too small "
    "for that: their priors, or their long tails, bear on all the others. Give pool=True (--pool)."
)
_OF_RESPONDENTS = "These score only those who answered at the first try."


class EvidenceWording(Wording):
    """The first stage's words, and those on the nonrespondents and the known figures."""

    model: WithEvidence

    def assumed(self) -> list[str]:
        """The sentences of the model's `assumption`."""
        model, data = self.model, self.model.data
        found = [] if model._first_stage.response else [model._respondents.assumption]
        words = model._scale.words
        if data.follow_up is not None:
            found.append(
                "The follow-up is a random part of each domain's nonrespondents. Those who refuse "
                f"twice differ from those who answer it by a shift in {words}, whose prior is your "
                "judgement."
            )
        elif model._has_shift:
            given = " with the same covariates" * bool(
                data.nonresponse and data.nonresponse.has_covariates
            )
            found.append(
                f"Nonrespondents differ from respondents{given} by a shift in {words}, whose prior "
                "is your judgement."
            )
        if data.known is not None:
            found.append("The known figures are of the same population and the same outcome.")
        return found

    @override
    def vocabulary(self) -> Vocabulary:
        model, words = self.model, self.model.respondents._wording().vocabulary()
        if model.data.nonresponse is None:
            return words
        meanings = {
            RESPONSE: "Response rate",
            LATE_RESPONSE: "Response rate at the second try",
            GAP: "Late respondents' shift from the first",
            of_respondents(model._rate): "Among those who answered at once",
        }
        comparison = words.comparison
        if not model._first_stage.response:
            comparison += " It describes only those who answered at the first try."
        return replace(
            words,
            name=model.label if model._first_stage.response else words.name,
            meanings=meanings | dict(words.meanings),
            comparison=comparison,
            assumptions={
                k: line for k, line in words.assumptions.items() if k != "Missing outcomes"
            },
        )

    @override
    def columns(self, quantity: str, level: float) -> dict[str, Any]:
        """A share's logical bounds count those whom the follow-up reached."""
        model, counted = self.model, self.model.data.nonresponse
        found = model.respondents.columns(quantity, level)
        if counted is None or not model._scale.is_share or quantity not in model.quantities():
            return found
        if quantity.removesuffix("_all") not in (model._rate, "P") and "bound_lower" not in found:
            return found
        places = slice(-1, None) if quantity.endswith("_all") else slice(-1)
        least = counted.least[places]
        most = least + counted.unknown[places, None]
        return found | {"bound_lower": least.ravel(), "bound_upper": most.ravel()}

    @override
    def notes(self, quantity: str) -> list[str] | str:
        model, known = self.model, self.model.data.known
        found, columns = model.respondents.notes(quantity), len(model._categories) or 1
        is_overall, domains = quantity.endswith("_all"), len(model.data.domains)
        count = columns * (1 if is_overall else domains)
        if quantity not in model._estimand_names():
            return found
        remarks = [found] * count if isinstance(found, str) else list(found)
        remarks = remarks if len(remarks) == count else [""] * count
        remarks = ["" if remark == ADDED_UP else remark for remark in remarks]
        follow_up = model.data.follow_up
        stage = model._first_stage
        if stage.are_separate and not (model._scale.is_share or is_overall):
            for row in np.flatnonzero(stage.n < _FOR_A_VARIANCE):
                remarks[row] = "; ".join(filter(None, [remarks[row], _HEAVY_TAILS]))
        if follow_up is not None and not is_overall:
            for row in np.flatnonzero(follow_up.reached.repeat(columns)):
                if remarks[row] and not remarks[row].startswith(UNCOUNTED):
                    remarks[row] = f"at the first try, {remarks[row]}"
            is_seen = (stage.n + follow_up.reached == stage.size) & (stage.total is not None)
            for row in np.flatnonzero(is_seen.repeat(columns) & (quantity != model._rate)):
                remarks[row] = CENSUS
        for place, category in zip(known.place, known.category, strict=True) if known else ():
            if is_overall == (place == domains):
                remarks[category + columns * place * (not is_overall)] = "given as known"
        return remarks[0] if count == 1 else remarks

    @override
    def facts(self) -> dict[str, str]:
        model, data = self.model, self.model.data
        lines = model.respondents.facts()
        if (counted := data.nonresponse) is not None:
            silent = counted.approached.sum() - counted.answered.sum()
            lines["Nonrespondents"] = f"{silent:,} of the {counted.approached.sum():,} sampled"
        if (follow_up := data.follow_up) is not None:
            followed, reached = follow_up.followed.sum(), follow_up.reached.sum()
            lines["Follow-up"] = f"{followed:,} of them, of whom {reached:,} answered"
        if (known := data.known) is not None:
            labels = known.labels(data.domains, model._categories)
            figures = [
                f"{label} = {number(value)}" + (f" (se {number(error)})" if error else "")
                for label, value, error in zip(
                    labels, known.value, known.standard_error, strict=True
                )
            ]
            more = [f"{len(figures) - _MOST_LISTED:,} more"] if figures[_MOST_LISTED:] else []
            lines["Known"] = "; ".join([*figures[:_MOST_LISTED], *more])
        return lines

    @override
    def cautions(self, draws: Draws) -> list[str]:
        model, counted = self.model, self.model.data.nonresponse
        found = model.respondents.cautions(model._for_first_stage(draws))
        if counted is not None and counted.approached.sum() == counted.answered.sum():
            found.append(
                "No row lacks an answer, so the shift has next to no effect. Name the codes for "
                "no answer in missing= (--missing), and keep the nonrespondents' rows in the file."
            )
        if model._has_thin_domains and not model._fits_all_as_one and self._do_not_add_up(draws):
            found.append(_THIN_DOMAINS)
        return found + self._unmet(draws)

    def _do_not_add_up(self, draws: Draws) -> bool:
        """Whether the priors' pull is half a standard error, or a mean has no variance."""
        stage, own = self.model._first_stage, self.model._for_first_stage(draws)[self.model._rate]
        if not self.model._scale.is_share:
            return bool((stage.n[stage.shares > 0] < _FOR_A_VARIANCE).any())
        level = stage.shares @ own.mean(axis=0).reshape(stage.shares.size, -1)
        pull = (stage.shares[:, None] * stage.pull).sum(axis=0)
        return bool((np.abs(pull) > np.sqrt(level * (1 - level) / stage.n.sum()) / 2).any())

    def _unmet(self, draws: Draws) -> list[str]:
        """A warning if an exact figure is not what the fit reports."""
        model, known = self.model, self.model.data.known
        if known is None or (name := finite_name(model)) not in draws:
            return []
        mixture = Mixture(model, draws)
        levels = [mixture.level(own).mean(axis=0) for own in (name, f"{name}_all") if own in draws]
        reported = np.concatenate(levels)[known.place, known.category]
        variance = model._first_stage.variance
        room = _ROUNDING * (0.5 if variance is None else np.sqrt(variance.mean()))
        is_unmet = (np.abs(reported - known.value) > room) & (known.standard_error == 0)
        labels = np.array(known.labels(model.data.domains, model._categories))[is_unmet]
        warning = (
            f"The known figures for {listing(labels.tolist(), 5)} could not be met, since they "
            "conflict with each other, or with the sample. Check them, or give standard errors."
        )
        return [warning] if is_unmet.any() else []

    @override
    def criteria_note(self) -> str:
        remark = _OF_RESPONDENTS * (self.model.data.nonresponse is not None)
        return f"{self.model.respondents.criteria_note()} {remark}".strip()

    @override
    def reference(self, rows: pd.DataFrame) -> Reference | None:
        model = self.model
        if model._has_shift and "hajek" in rows:
            noun = "share" if model._scale.is_share else "mean"
            return Reference.weighted("respondents", f"respondents' {noun}", rows)
        return model.respondents._wording().reference(rows)

    @override
    def direct(self, rows: pd.DataFrame) -> pd.Series | None:
        return self.model.respondents._wording().direct(rows)
