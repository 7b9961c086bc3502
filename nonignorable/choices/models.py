"""From the keywords that name a model or a prior to its class, and to priors by name."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from nonignorable.data.continuous import ContinuousOutcome
from nonignorable.data.survey import Survey
from nonignorable.models import PfeffermannMean, PredictiveMean
from nonignorable.models.base import Model
from nonignorable.models.mean.reading import is_survey, survey_keywords
from nonignorable.models.nonresponse.base import AreaModel
from nonignorable.models.nonresponse.stasny import refuse_covariates
from nonignorable.models.nonresponse.table import Areas
from nonignorable.models.priors import describe, shift_prior
from nonignorable.models.registry import find_model
from nonignorable.models.survey_mean.pfeffermann import SurveyMean
from nonignorable.readers.table import Table
from nonignorable.support.errors import InputError, choose


def named_priors(family: str, prior: Any, shift: Any) -> dict[str, Any]:
    """Priors by name. A proportion's lone prior is θ's, or p's if it is a scalar distribution."""
    priors: dict[str, Any] = {}
    if isinstance(prior, Mapping):
        priors = dict(prior)
    elif isinstance(prior, str) and prior == "default":
        pass
    elif prior is not None and family == "proportion":
        text = describe(prior) if not callable(prior) else ""
        priors = {"p" if "(" in text and "Dirichlet" not in text else "theta": prior}
    elif prior is not None:
        paper = "'paper', or " if family == "nonresponse" else ""
        raise InputError(
            f"Unknown prior {describe(prior) if callable(prior) else prior!r}. Give {paper}priors "
            "by name, such as {'name': Prior('Gamma', 2, 0.1)} (--prior 'name=Gamma(2, 0.1)')."
        )
    if isinstance(shift, Real | tuple | list):
        shift = shift_prior(shift)
    return priors if shift is None else priors | {"shift": shift}


def area_model(
    areas: Areas,
    name: str | None,
    priors: Mapping[str, Any],
    stasny: bool,
    hyperparameters: Mapping[str, Sequence[float]] | None,
) -> Model[Any]:
    """The nonresponse model that the keywords describe."""
    name = name or ("sensitivity" if "shift" in priors else "nonignorable")
    kind: Any = find_model("nonresponse", name)
    if "shift" in priors and name in ("ignorable", "nonignorable"):
        raise InputError(
            f"The {name} model has no shift. Use model 'sensitivity', or leave it out."
        )
    if not stasny and hyperparameters is None and not name.startswith("stasny_"):
        return kind(areas, priors)
    refuse_covariates(areas)
    name = choose(
        "model for Stasny's method", name.removeprefix("stasny_"), ("ignorable", "nonignorable")
    )
    fixed: Any = find_model("nonresponse", f"stasny_{name}")
    if hyperparameters is not None:
        return fixed(areas, priors, hyperparameters=hyperparameters)
    from nonignorable.models.nonresponse.maximum_likelihood import estimate

    full = find_model("nonresponse", name)(areas)
    assert isinstance(full, AreaModel)
    return fixed(areas, priors, **estimate(full))


def mean_model(
    name: str | None, table: Table, outcome: ContinuousOutcome, survey: Survey, size: str | None
) -> Any:
    """The class for a mean. Pfeffermann's is calibrated wherever the file is a survey."""
    kind = None if name is None else find_model("mean", name)
    if kind is not None and issubclass(kind, SurveyMean):
        if size is not None:
            raise InputError(f"The {name} model takes weights, and no size=. Leave it out.")
        return kind
    if keywords := survey_keywords(outcome, survey):
        if kind not in (None, PfeffermannMean):
            raise InputError(
                f"The {name} model needs a whole frame, and takes no {keywords[0]}=. For a survey, "
                "leave out model= (--model)."
            )
        return SurveyMean
    # Asked for by name with N and nothing else, Pfeffermann's method is as its paper has it.
    is_open = kind is None or (kind is PfeffermannMean and survey.population is None)
    if size is None and is_open and is_survey(table, outcome, survey.design, survey.population):
        return SurveyMean
    if kind is not None:
        return kind
    rows = table.rows if table.keep is None else table.keep.sum()
    return PredictiveMean if survey.population in (None, rows) else PfeffermannMean
