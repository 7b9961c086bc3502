"""Fast sampling for the models of a proportion."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from typing_extensions import override

from nonignorable.inference.posterior import Posterior, Run, Settings
from nonignorable.inference.sampler import Outline, Sampler, Shortcuts, never_thins
from nonignorable.models.draws import Draws
from nonignorable.models.overall import (
    COMPOSITION_ERROR,
    DESIGN_ERROR,
    UNSAMPLED_SHIFT,
    working_draws,
)
from nonignorable.models.priors import ByDomain, Prior, is_code, is_common
from nonignorable.models.proportion import exact, overall
from nonignorable.models.proportion.selection import (
    IgnorableSelection,
    NonignorableSelection,
    SelectionModel,
)
from nonignorable.models.proportion.shares.selection import (
    IgnorableShares,
    NonignorableShares,
    SharesModel,
)

if TYPE_CHECKING:
    from nonignorable.inference.density import Reparameterisation

STOCK_MODELS = (IgnorableSelection, NonignorableSelection)
_DIRICHLETS = ("theta_shared", "theta_padded", "theta")


def _run(model: SelectionModel, settings: Settings, rng: np.random.Generator) -> Run:
    return Run(exact.draw(model, settings.total, rng))


def _refusal(model: SelectionModel) -> str | None:
    """In the ignorable model p is q, so any Beta prior is conjugate, but for a design's error."""
    is_conjugate = isinstance(model, IgnorableSelection) and not overall.error_sd(model)
    if is_conjugate and is_common(model.priors.get("p"), "Beta"):
        model = model.with_priors(p=Prior("Uniform"))
    return exact.refusal(model)


SAMPLER = Sampler(
    "exact",
    (*STOCK_MODELS, IgnorableShares, NonignorableShares),
    _run,
    _refusal,
    thinning=never_thins,
)


class SelectionShortcuts(Shortcuts):
    """Exact draws for separate domains, interweaving for pooled ones, and the paper's sampler."""

    serves: type[SelectionModel] = SelectionModel
    reweights = True

    @override
    def samplers(self, name: str) -> Iterator[Sampler]:
        yield SAMPLER
        if name == "gibbs":
            from nonignorable.inference.proportion import gibbs

            yield gibbs.SAMPLER
        elif name in ("auto", "interweaving"):
            from nonignorable.inference.proportion import pooled

            yield pooled.SAMPLER

    @override
    def stock_model(self, model: SelectionModel) -> SelectionModel:
        stock = cast(SelectionModel, super().stock_model(model))
        stock._held_variance = model._own_variance()
        return stock

    @override
    def stand_ins(self, model: SelectionModel) -> dict[str, Any]:
        return model.default_priors() | {"theta": "uniform", "tau": Prior("Shrinkage")}

    @override
    def variable_name(self, model: SelectionModel, name: str) -> str:
        return {"p": model.rate, "theta": "theta_raw"}.get(name, name)

    @override
    def can_reweight(self, model: SelectionModel, name: str) -> bool:
        """With one row for both outcomes, or with padding, θ is only a part of its variable."""
        if name != "theta":
            return True
        is_whole = model.bins().counts.shape[1] == 2 and not model._padded
        prior = model.priors[name]
        return is_whole and not (is_code(prior) or isinstance(prior, ByDomain))

    @override
    def working_draws(self, model: SelectionModel, draws: Draws, rng: np.random.Generator) -> Draws:
        shares = self._unpadded_shares(model, draws, rng)
        return shares | working_draws(overall.of(model), overall.error_sd(model), draws, rng)

    def _unpadded_shares(
        self, model: SelectionModel, draws: Draws, rng: np.random.Generator
    ) -> Draws:
        """The variable that `bins.dirichlet` makes θ from, if that is not θ itself."""
        bins = model.bins()
        rows, width = bins.counts.shape[1:]
        if not model.theta_prior or width == 1 or (rows > 1 and not model._padded):
            return {}
        shares = draws["theta"][:, :, :rows]
        if model._padded:
            # No data bear on the bins that a domain lacks, so they and their sum follow the prior.
            mass = bins.alpha(str(model.theta_prior)).sum(axis=2, keepdims=True)
            mass = mass * (draws["tau"][:, :, None, None] if "tau" in draws else 1)
            total = np.maximum(rng.gamma(mass, size=(*shares.shape[:3], 1)), 1e-30)
            shares = np.where(bins.active, shares * total, rng.standard_exponential(shares.shape))
            shares /= shares.sum(axis=3, keepdims=True)
        return {"theta_shared" if rows == 1 else "theta_padded": shares}

    @override
    def outline(self, model: SelectionModel, draws: Draws) -> Outline:
        names = model.priors.keys() - {"theta", "p"} | draws.keys() & {model.rate, "response"}
        names |= draws.keys() & {f"{DESIGN_ERROR}_raw", COMPOSITION_ERROR}
        names |= {UNSAMPLED_SHIFT} if overall.unsampled_mean_and_sd(model)[1] else set()
        free = dict.fromkeys(names, 0)
        if model.data.counts.shape[2] > 1:
            free[next(name for name in _DIRICHLETS if name in draws)] = 1
        return Outline.of_proper_priors(free, draws)

    @override
    def reparameterise(self, model: SelectionModel, built: Any) -> "Reparameterisation | None":
        """θ's coordinates follow `pm.Data`, so that one compilation suits any domain."""
        import pytensor.tensor as pt

        from nonignorable.inference.density import Reparameterisation
        from nonignorable.models.parts.coordinates import WhitenedDirichlet

        whitened = [
            variable
            for variable in built.free_RVs
            if isinstance(built.rvs_to_transforms[variable], WhitenedDirichlet)
        ]
        if not (model.reusable() and whitened and "theta_counts" in built):
            return None
        (theta,) = whitened
        shape = model.bins().counts.shape
        guide = (pt.specify_shape(built[name], shape) for name in ("theta_counts", "theta_tilt"))
        transform = WhitenedDirichlet(*guide)
        free = pt.tensor(shape=(*shape[:2], shape[2] - 1))
        jacobian = transform.log_jac_det(free, *theta.owner.inputs).sum()
        return Reparameterisation(
            [free], {theta: transform.backward(free, *theta.owner.inputs)}, jacobian
        )

    @override
    def graph_key(self, model: SelectionModel) -> Hashable:
        return model._padded

    @override
    def calibrated_data(self, model: SelectionModel) -> dict[str, np.ndarray]:
        names = ("counts", "bin_probability") if model.pool else ("counts",)
        return {name: values for name, values in model.inputs().items() if name in names}

    @override
    def borrow(
        self, model: SelectionModel, rival: Posterior, settings: Settings, rng: np.random.Generator
    ) -> Run | None:
        """Draws of the ignorable `model`, if no prior can tie θ to anything else.

        With every π* equal, the nonignorable likelihood is binomial in the rate and leaves θ apart,
        as the ignorable one does. The ignorable θ is then drawn exactly.
        """
        priors = rival.model.priors
        own_tau = "tau" in priors and is_common(priors["tau"], "Shrinkage") is None
        if rival.prepared is None or own_tau or not isinstance(priors["theta"], str):
            return None
        if is_code(priors.get("shift")) or overall.error_sd(model) or DESIGN_ERROR in rival.draws:
            return None
        data = {"counts": model.counts(), "bin_probability": np.ones(model.data.counts.shape)}
        run = rival.prepared.run(settings, rng, data)
        bins = model.bins()
        prior = str(model.theta_prior)
        domains = range(len(model.data.domains))
        shares = [
            exact.propose(bins.one(domain), prior, settings.total, rng)[0] for domain in domains
        ]
        draws = run.draws | {
            name: np.stack([of_domain[name] for of_domain in shares], axis=1) for name in shares[0]
        }
        working = {
            name: values for name, values in run.working.items() if not name.startswith("theta")
        }
        return replace(run, draws=draws | {"q": draws[model.rate]}, working=working, prepared=None)


class SharesShortcuts(SelectionShortcuts):
    """Exact draws, and for any other prior NUTS."""

    serves = SharesModel
    reweights = False

    @override
    def samplers(self, name: str) -> Iterator[Sampler]:
        yield SAMPLER

    @override
    def outline(self, model: SelectionModel, draws: Draws) -> Outline:
        found = super().outline(model, draws)
        return replace(found, free=found.free | {"p": 1})

    @override
    def calibrated_data(self, model: SelectionModel) -> dict[str, np.ndarray]:
        return {name: model.inputs()[name] for name in ("counts", "bin_probability")}

    @override
    def borrow(
        self, model: SelectionModel, rival: Posterior, settings: Settings, rng: np.random.Generator
    ) -> Run | None:
        return None
