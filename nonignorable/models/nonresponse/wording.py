"""What a fit of areas with nonresponse says about itself."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from typing_extensions import override

from nonignorable.data.estimands import FINITE_SHARE
from nonignorable.data.record import OVERALL
from nonignorable.models.draws import Draws
from nonignorable.models.nonresponse.scoring import by_person
from nonignorable.models.priors import is_common
from nonignorable.models.wording import Reference, Vocabulary, Wording, coefficients_in
from nonignorable.support.errors import listing

if TYPE_CHECKING:
    from nonignorable.models.nonresponse.base import AreaModel
    from nonignorable.models.nonresponse.stasny import StasnyModel


_ENOUGH_FOLLOWED = 20
WHOLE_SAMPLE_SHARE = replace(
    FINITE_SHARE,
    meaning="Share in the whole sample",
    definition="the share in the whole sample, nonrespondents included",
    explanation="Respondents and nonrespondents together.",
)


class AreaWording(Wording):
    """The words and the logical bounds of a nonresponse model."""

    model: AreaModel

    @override
    def columns(self, quantity: str, level: float) -> dict[str, Any]:
        """The logical bounds on the finite share."""
        model = self.model
        lower, upper = model.bounds(overall=quantity not in (*model.dims, *model.rates))
        return {"bound_lower": lower, "bound_upper": upper}

    @override
    def notes(self, quantity: str) -> list[str] | str:
        data, counted = self.model.data, quantity in ("P", "latent_successes", "P_all")
        if quantity not in self.model.dims:
            return (
                "known exactly: everyone responded"
                if counted and not data.nonrespondents.any()
                else ""
            )
        unknown = data.nonrespondents - (data.follow_up.reached if data.follow_up else 0)
        flags = [data.sampled == 0, data.respondents == 0, counted & (unknown == 0)]
        texts = ["nobody sampled", "no respondents", "known exactly: everyone responded"]
        return list(np.select(flags, texts, "").tolist())

    @override
    def facts(self) -> dict[str, str]:
        if (later := self.model.data.follow_up) is None:
            return {}
        followed, reached = later.followed.sum(), later.reached.sum()
        lines = {"Follow-up": f"{followed:,} nonrespondents, of whom {reached:,} answered"}
        if reached < followed:
            lines["Assumption"] = (
                f"those who refuse twice are shifted by {later.shift:g} (sd {later.shift_sd:g}), "
                f"which leaves those answers worth {later.worth.sum():,}"
            )
        return lines

    @override
    def criteria_note(self) -> str:
        return " ".join(self._criteria_remarks())

    def _criteria_remarks(self) -> list[str]:
        found = {
            "These leave out one person at a time, not an area.": by_person(self.model),
            "If the Gamma priors were fitted to these data, this is optimistic.": any(
                is_common(prior, "Gamma") for prior in self.model.priors.values()
            ),
        }
        return [remark for remark, applies in found.items() if applies]

    @override
    def reference(self, rows: pd.DataFrame) -> Reference:
        counts = self._among_respondents(pd.Index(rows["domain"])).to_numpy(float).T
        share = Reference.binomial("respondents", "respondents' share", *counts)
        return replace(share, shows_bounds=True)

    @override
    def direct(self, rows: pd.DataFrame) -> pd.Series:
        counts = self._among_respondents(rows.index)
        return counts["events"] / counts["n"]

    def _among_respondents(self, areas: pd.Index) -> pd.DataFrame:
        """The successes (`events`) and the respondents (`n`) of some areas, or of "all"."""
        data = self.model.data
        counts = pd.DataFrame({"events": data.successes, "n": data.respondents}, list(data.domains))
        counts.loc[OVERALL] = counts.sum()
        return counts.reindex(areas)

    @override
    def vocabulary(self) -> Vocabulary:
        has_covariates = self.model.data.covariates is not None
        return Vocabulary(
            name=self.model.label,
            subject="A proportion under nonresponse",
            heading="Share of successes",
            domain="area",
            population="everyone sampled",
            direct="Respondents' share",
            meanings={
                "p_respondents": "Respondents' rate",
                "response": "Response rate",
                "response_0": "Response rate of failures",
                "response_1": "Response rate of successes",
                "latent_successes": "Successes among nonrespondents",
            },
            minor=("response", "latent"),
            minor_title="Response rates and successes among nonrespondents (means)",
            comparison="The bounds assume nothing: they are the share among everyone sampled if no "
            "nonrespondent is a success, and if all are.",
            coefficients=coefficients_in("the log-odds") if has_covariates else "",
            headings={"respondent_share": "Respondents' share"},
        )


class StasnyWording(AreaWording):
    """The words of a model of areas whose Beta distributions are fixed."""

    model: StasnyModel

    @override
    def notes(self, quantity: str) -> list[str] | str:
        on_boundary = quantity in self.model.boundary
        return "estimate on the boundary" if on_boundary else super().notes(quantity)

    @override
    def facts(self) -> dict[str, str]:
        fixed = self.model.hyperparameters.items()
        betas = (f"{rate} ~ Beta({a:.5g}, {b:.5g})" for rate, (a, b) in fixed)
        return {"Stasny": f"{', '.join(betas)} ({self.model.estimation or 'given'})"}

    @override
    def _criteria_remarks(self) -> list[str]:
        fitted = ["Optimistic: the hyperparameters were fitted to every area."]
        return super()._criteria_remarks() + (fitted if self.model.estimation else [])

    @override
    def vocabulary(self) -> Vocabulary:
        label = self.model.label
        name = label if label == self.model.name else f"Stasny {label}"
        return replace(super().vocabulary(), name=name, technical=("Stasny",))


def unidentified(model: AreaModel, draws: Draws) -> list[str]:
    """How far a nonignorable model's answer rests on its assumption."""
    data = model.data
    absent, answered = data.nonrespondents.sum(), data.respondents.sum()
    seen = (data.successes.sum() + 1) / (answered + 2)
    (lower,), (upper,) = model.bounds(overall=True)
    # With so few nonrespondents that sampling error dwarfs the bounds, nothing is at stake.
    if upper - lower <= np.sqrt(seen * (1 - seen) / (answered + 3)):
        return []
    if data.follow_up is not None and data.follow_up.worth.sum() >= _ENOUGH_FOLLOWED:
        return []
    rests = "This answer rests on the Beta assumption, not on the data."
    if data.follow_up or set(model._additions.informed) & set(model.rates):
        rests = "Where the added data are silent, this answer rests on the Beta assumption."
    if "latent_successes" not in draws:
        return [f"{rests} It can be far wrong. Compare the sensitivity model."]
    hidden = draws["latent_successes"].sum(axis=1) / absent
    found = [
        f"{rests} The data say only that the overall share is between {lower:.3f} and "
        f"{upper:.3f}. The model puts nonrespondents at {np.median(hidden):.2f}, against "
        f"{seen:.2f} for respondents, and can be far wrong. Compare the sensitivity model."
    ]
    modes = find_modes(draws["P_all"], lower, upper, int(absent))
    if len(modes) > 1:
        places = ", ".join(f"{mode:.2f}" for mode in modes)
        found.append(
            f"The posterior of the overall share has several modes, near {places}. "
            "Its mean and a single interval describe it poorly."
        )
    return found


def fixed_hyperparameters(model: StasnyModel) -> list[str]:
    """What Stasny's method leaves out."""
    found = []
    if model.estimation:
        found.append(
            "Stasny's intervals take the hyperparameters as known, and so are too narrow. "
            "The summary's sd_adjusted allows for part of their uncertainty."
        )
    if model.boundary:
        found.append(
            f"The maximum-likelihood estimate for {listing(model.boundary)} is on the boundary "
            "(τ at 0 or infinity, or μ at 0 or 1). Its intervals have next to no width, and "
            "should not be reported. Use the full Bayesian model."
        )
    return found


def find_modes(values: np.ndarray, lower: float, upper: float, steps: int) -> list[float]:
    """Peaks that stand clear of the valley toward any higher one, by more than counting noise.

    The values lie on `steps` + 1 evenly spaced points from `lower` to `upper`.
    """
    bins = min(steps + 1, 12)
    half = (upper - lower) / steps / 2
    points = np.linspace(lower, upper, min(steps + 1, 1200))
    counts, edges = np.histogram(values, bins, (lower - half, upper + half))
    held = np.histogram(points, edges)[0]
    heights = counts * held.mean() / held
    modes = []
    for peak, height in enumerate(heights):
        higher = [k for k in range(bins) if (heights[k], k) > (height, peak)]
        valley = max((heights[min(k, peak) : max(k, peak) + 1].min() for k in higher), default=0)
        clear = height > 1.5 * valley and height - valley > 4 * np.sqrt(height + valley)
        if clear and height > 0.01 * values.size:
            modes.append(float(np.clip((edges[peak] + edges[peak + 1]) / 2, lower, upper)))
    return modes
