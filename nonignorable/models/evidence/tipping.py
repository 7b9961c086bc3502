"""How far the estimates rest on the shift, and what the evidence made of it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from typing_extensions import override

from nonignorable.models.draws import Draws
from nonignorable.models.evidence import priors
from nonignorable.models.evidence.mixture import OF_THE_REFUSERS, SHIFT, Mixture, departure_of
from nonignorable.models.evidence.prediction import finite_name
from nonignorable.models.priors import describe
from nonignorable.models.sensitivity import Sensitivity
from nonignorable.support.errors import InputError
from nonignorable.support.text import resolving, span

if TYPE_CHECKING:
    from nonignorable.models.evidence.model import WithEvidence

_Z = 1.96


class EvidenceSensitivity(Sensitivity):
    """With a follow-up, the shift is that of the people who refuse twice."""

    model: WithEvidence

    def __init__(
        self, model: WithEvidence, draws: Draws, stream: Callable[[], np.random.Generator]
    ) -> None:
        super().__init__(model, draws, stream)
        if model.data.follow_up is not None:
            self.shifted_group, self.unshifted_group = "refusers'", "late respondents'"
            self.unknown = "those who refuse twice"
        self.unit = model.data.unit

    @override
    def _refuse_unless_free(self) -> None:
        if self.model._is_tied:
            raise InputError(
                "There is no tipping point, since the evidence ties any shift, or φ, to the rest "
                "of the model. Fit the data without it, or at each value in turn."
            )
        super()._refuse_unless_free()

    @override
    def findings(self) -> dict[str, str]:
        model = self.model
        if not (model._is_tied or model.data.follow_up is not None):
            return {}
        if model._has_shift:
            return {"Shift": self._before_and_after(), "Assumption": self._assumed(self._held())}
        name = model._first_stage.unidentified
        if name not in model.priors or not np.ptp(self.draws[name]):
            return {}
        before, after = describe(model.priors[name]), _in_brief(self.draws[name])
        line = f"{before} before the evidence, and {after} after"
        return {
            "φ" if name == "phi" else name: line,
            "Assumption": self._assumed(self._apart(name)),
        }

    def _before_and_after(self) -> str:
        """The prior, and how far all nonrespondents now lie from those who answered at once."""
        model, mixture = self.model, Mixture(self.model, self.draws)
        if model.data.follow_up is None:
            after = mixture.level(SHIFT).mean(axis=1)
        else:
            groups = mixture.groups()
            weight = model._first_stage.shares[:, None] * (1 - groups.response) + 1e-300
            theirs, expected = (
                (weight * level).sum(axis=1) / weight.sum(axis=1)
                for level in (groups.nonrespondents, groups.expected)
            )
            after = model._scale.linked(theirs) - model._scale.linked(expected)
            after /= mixture.counted.attenuation
        normal = priors.by_category(model.priors[SHIFT], after.shape[1])
        if not model._categories:
            before = describe(model.priors[SHIFT]) if normal is None else _normal(*normal[:, 0])
            return f"{before} before the evidence, and {_in_brief(after[:, 0])} after"
        lines = []
        for at, label in list(enumerate(model._categories))[1:]:
            line = f"{label}: "
            if normal is not None:
                before = _normal(normal[0, at] - normal[0, 0], np.hypot(*normal[1, [0, at]]))
                line += f"{before} before, "
            lines.append(f"{line}{_in_brief(after[:, at] - after[:, 0])} after")
        return f"in log-odds against {model._categories[0]}. {'; '.join(lines)}"

    def _held(self) -> Draws:
        """The draws, were the shift known to be its mean in every domain."""
        names = {SHIFT, departure_of(SHIFT)} & self.draws.keys()
        held = {
            name: np.broadcast_to(self.draws[name].mean(axis=0), self.draws[name].shape)
            for name in names
        }
        by_domain, overall = Mixture(self.model, self.draws | held).population()
        return {self.model._rate: by_domain, f"{self.model._rate}_all": overall}

    def _apart(self, name: str) -> Draws:
        """The draws, less what follows the parameter `name` and the refusers' shift."""
        causes = [self.draws[own] for own in (name, OF_THE_REFUSERS) if own in self.draws]
        columns = np.column_stack([np.ones(len(causes[0])), *causes])
        by_domain, overall = Mixture(self.model, self.draws).population()
        rate, projection = self.model._rate, np.linalg.pinv(columns)
        return {
            estimand: level - (columns @ (projection @ level[..., 0]))[..., None]
            for estimand, level in ((rate, by_domain), (f"{rate}_all", overall))
        }

    def _assumed(self, held: Draws) -> str:
        """How much narrower the intervals would be, were the rest of the assumption known."""
        model, known, parts = self.model, self.model.data.known, []
        mixture, domains = Mixture(model, self.draws), len(model.data.domains)
        reported = finite_name(model) if finite_name(model) in self.draws else model._rate
        is_open = np.ones((domains + 1, len(model._categories) or 1), dtype=bool)
        if known is not None:
            is_open[known.place, known.category] = known.standard_error > 0
        is_open[:-1] &= model.data._estimated()[:, None]
        by_domain, overall = mixture.population()
        what = "the interval" if domains == 1 else "a typical domain's interval"
        cases = [("", by_domain, is_open[:-1], what)]
        if domains > 1 and self.has_overall:
            cases.insert(0, ("_all", overall, is_open[-1:], "the overall interval"))
        for end, level, wanted, what in cases:
            whole = level.var(axis=0)
            assumed = np.maximum(whole - held[model._rate + end].var(axis=0), 0)
            if reported + end in self.draws:
                own = mixture.level(reported + end).var(axis=0)
                whole = np.where(own > 0, own, whole)
            if wanted.any():
                kept = np.sqrt(1 - np.minimum(assumed / np.maximum(whole, 1e-300), 1))
                parts.append(f"{1 - np.median(kept[wanted]):.0%} of the width of {what}")
        return (
            f"{', and '.join(parts)} is still assumption"
            if parts
            else "none: the estimate is known"
        )


def _normal(mean: float, sd: float) -> str:
    show = resolving([sd])
    return f"{show(mean)} ({span(show, mean - _Z * sd, mean + _Z * sd)})"


def _in_brief(draws: np.ndarray) -> str:
    show = resolving([draws.std()])
    return f"{show(draws.mean())} ({span(show, *np.quantile(draws, [0.025, 0.975]))})"
