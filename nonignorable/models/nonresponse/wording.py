"""What a fit of areas with nonresponse says about itself."""

import numpy as np

from nonignorable.models.draws import Draws
from nonignorable.models.nonresponse.base import AreaModel
from nonignorable.models.nonresponse.modes import find_modes
from nonignorable.models.nonresponse.nonignorable import NonignorableNonresponse
from nonignorable.models.nonresponse.scoring import by_person
from nonignorable.models.nonresponse.stasny import StasnyModel
from nonignorable.models.priors import is_common
from nonignorable.support.errors import listing


def label(model: AreaModel) -> str:
    """Stasny's versions go by the name of the model that they fix."""
    return model.name.removeprefix("stasny_") if isinstance(model, StasnyModel) else model.name


def facts(model: AreaModel) -> dict[str, str]:
    """Stasny's fixed distributions."""
    if not isinstance(model, StasnyModel):
        return {}
    betas = (f"{rate} ~ Beta({a:.5g}, {b:.5g})" for rate, (a, b) in model.hyperparameters.items())
    return {"Stasny": f"{', '.join(betas)} ({model.estimation or 'given'})"}


def notes(model: AreaModel, quantity: str) -> list[str] | str:
    """What is unusual about each area."""
    if isinstance(model, StasnyModel) and quantity in model.boundary:
        return "estimate on the boundary"
    data, counted = model.data, quantity in ("P", "latent_successes", "P_all")
    if quantity not in model.dims:
        return (
            "known exactly: everyone responded" if counted and not data.nonrespondents.any() else ""
        )
    flags = [data.sampled == 0, data.respondents == 0, counted & (data.nonrespondents == 0)]
    texts = ["nobody sampled", "no respondents", "known exactly: everyone responded"]
    return list(np.select(flags, texts, "").tolist())


def cautions(model: AreaModel, draws: Draws) -> list[str]:
    """How far the answer rests on assumptions."""
    found = _unidentified(model, draws) if isinstance(model, NonignorableNonresponse) else []
    return found + _fixed(model) if isinstance(model, StasnyModel) else found


def _unidentified(model: AreaModel, draws: Draws) -> list[str]:
    data = model.data
    absent, answered = data.nonrespondents.sum(), data.respondents.sum()
    seen = (data.successes.sum() + 1) / (answered + 2)
    (lower,), (upper,) = model.bounds(overall=True)
    # With so few nonrespondents that sampling error dwarfs the bounds, nothing is at stake.
    if upper - lower <= np.sqrt(seen * (1 - seen) / (answered + 3)):
        return []
    rests = "This answer rests on the Beta assumption, not on the data."
    if set(model._additions.informed) & set(model.rates):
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


def _fixed(model: StasnyModel) -> list[str]:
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


def criteria_note(model: AreaModel) -> str:
    """What is left out, if not an area, and what flatters the criteria."""
    remarks = ["These leave out one person at a time, not an area."] if by_person(model) else []
    if isinstance(model, StasnyModel) and model.estimation:
        remarks.append("Optimistic: the hyperparameters were fitted to every area.")
    if any(is_common(prior, "Gamma") for prior in model.priors.values()):
        remarks.append("If the Gamma priors were fitted to these data, this is optimistic.")
    return " ".join(remarks)
