"""The warnings that a fit of any family may carry: on its draws, and on what it leaves out."""

from nonignorable.diagnostics.quantities import refusals
from nonignorable.diagnostics.summary import ESS, HIGHEST_K, R_HAT, Summary
from nonignorable.inference.driver import needs_pymc
from nonignorable.inference.posterior import Posterior
from nonignorable.models import unseen
from nonignorable.models.lineage import is_stock
from nonignorable.models.priors import describe, is_code
from nonignorable.models.refusals import unrecognised
from nonignorable.support.errors import listing

_HIGHEST_ACCEPTANCE = 0.99


def convergence_warnings(posterior: Posterior, summary: Summary) -> list[str]:
    """Sentences on whatever makes the draws untrustworthy."""
    warnings = []
    doubtful = summary.table[summary.unconverged]
    if len(doubtful) and posterior.pareto_k is not None:
        warnings.append(
            f"The {posterior.sampler} approximation is poor: its Pareto k is "
            f"{posterior.pareto_k:.2f}, where at most {HIGHEST_K} is wanted. Its means and its "
            "intervals may be far off. Use sampler 'auto' or 'nuts'."
        )
    elif len(doubtful) and posterior.is_approximate:
        warnings.append(
            f"The trace's ESS falls to {doubtful['ess'].min():.0f}, where {ESS} is wanted. "
            "Use more draws."
        )
    elif len(doubtful):
        remedy = " or sampler 'auto'" if _has_faster_sampler(posterior) else ""
        warnings.append(
            f"The {posterior.sampler} sampler has not converged in {len(doubtful):,} of "
            f"{len(summary.table):,} rows, for "
            f"{listing(doubtful['quantity'].unique(), 5)}: R-hat "
            f"reaches {doubtful['r_hat'].max():.3f} and ESS falls to {doubtful['ess'].min():.0f}, "
            f"where {R_HAT} and {ESS} are wanted. Use more draws{remedy}."
        )
    if posterior.diverging is not None and posterior.diverging.any():
        warnings.append(
            f"NUTS had {posterior.diverging.sum():,} divergences, so it may have missed part of "
            f"the posterior. {_divergence_remedy(posterior)}"
        )
    # The sampler refuses such a prior, so only a saved fit can have one.
    if posterior.sampler == "gibbs" and (ignored := unrecognised(posterior.model)):
        warnings.append(
            f"These draws ignore the prior on {listing(ignored)}, which the gibbs sampler cannot "
            "handle. Fit the model again, with sampler 'auto' or 'nuts'."
        )
    return warnings


def _has_faster_sampler(posterior: Posterior) -> bool:
    if posterior.extended or posterior.sampler not in (
        "gibbs",
        "nuts",
        "pymc",
        "numpyro",
        "blackjax",
    ):
        return False
    return not (posterior.route or needs_pymc(posterior.model))


def _divergence_remedy(posterior: Posterior) -> str:
    used = posterior.settings.target_accept or posterior.model.target_accept
    remedy = (
        f"target_accept is already {used:g}, so give a firmer prior, or write a hierarchical "
        "variable as its mean plus its sd times a standard normal."
    )
    if used < _HIGHEST_ACCEPTANCE:
        remedy = (
            f"Raise target_accept (--target-accept) from {used:g} to {_HIGHEST_ACCEPTANCE}, "
            "or give a firmer prior."
        )
    if _has_faster_sampler(posterior):
        remedy += " Sampler 'auto' handles this model without NUTS."
    return remedy


def assumption_warnings(posterior: Posterior) -> list[str]:
    """The family's cautions, the quantities that are refused, and what a baseline leaves out."""
    model = posterior.as_sampled
    warnings = [*model.cautions(posterior.draws), *unseen.cautions(model, set(posterior.draws))]
    warnings += posterior.cautions
    if refused := refusals(posterior):
        shown = dict.fromkeys(name.removesuffix("_all") for name in refused)
        warnings.append(f"The summary has no {listing(shown)}. {next(iter(refused.values()))}")
    if posterior.left_out:
        warnings.append(
            f"The {posterior.model.label} baseline leaves out {' and '.join(posterior.left_out)}, "
            "so it differs from the fit beside it by more than ignorability."
        )
    return warnings


def left_out_of(simpler: Posterior, posterior: Posterior) -> tuple[str, ...]:
    """What a modeler put into a fit that its baseline lacks."""
    model, baseline, parts = posterior.model, simpler.model, []
    names = [name for name in posterior.additions.names if name not in simpler.additions.names]
    if names or (posterior.extended and not simpler.extended):
        parts.append("the extension of the pm.Model" + (f" ({listing(names, 5)})" if names else ""))
    if not is_stock(model) and is_stock(baseline):
        parts.append(f"whatever the subclass {type(model).__name__} changes")
    defaults = model.default_priors()
    for name, prior in model.priors.items():
        changed = describe(prior) != describe(defaults.get(name, prior))
        # A prior on a parameter that the baseline does not have is no loss, unless it holds data.
        is_lost = is_code(prior)
        if name in baseline.priors:
            is_lost = describe(baseline.priors[name]) != describe(prior)
        if changed and is_lost:
            parts.append(f"the prior {name} ~ {describe(prior)}")
    return tuple(parts)
