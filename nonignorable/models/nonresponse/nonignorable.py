"""The nonignorable nonresponse model of Han and Nandram."""

from typing import Any, ClassVar

import numpy as np

from nonignorable.diagnostics.nonresponse.modes import find_modes
from nonignorable.models.base import Draws
from nonignorable.models.nonresponse.base import AreaModel
from nonignorable.models.nonresponse.ignorable import IgnorableNonresponse
from nonignorable.models.priors import is_common
from nonignorable.parallel import in_blocks


class NonignorableNonresponse(AreaModel):
    """Failures respond at the rate `response_0` (π₁) and successes at `response_1` (π₂)."""

    name = "nonignorable"
    assumption = (
        "Response may depend on the outcome. How strongly is inferred only from the assumption "
        "that each rate varies over areas as an independent Beta distribution."
    )
    rates: ClassVar = ("p", "response_0", "response_1")
    target_accept = 0.97
    nuts_tune = 1000
    nuts_thin = 3

    def counts(self, which: Any = slice(None)) -> np.ndarray:
        """The rows n, r and y, as the compiled sums take them."""
        rows = [self.data.sampled, self.data.respondents, self.data.successes]
        return np.array([row[which] for row in rows], dtype=float)

    def updates(self, latent: Any) -> list[tuple[np.ndarray, np.ndarray]]:
        data = self.data
        return [
            (data.successes + latent, data.sampled - data.successes - latent),
            (data.respondents - data.successes, data.nonrespondents - latent),
            (data.successes, latent),
        ]

    def cell_chances(self, rates: list[Any]) -> list[Any]:
        p, failure, success = rates
        return [p * success, (1 - p) * failure, p * (1 - success) + (1 - p) * (1 - failure)]

    def means(self, free: list[Any], math: Any) -> tuple[list[Any], Any]:
        """The data fix two combinations of the means and barely touch a third, along a curve.

        The coordinates here straighten it: they are the logits of the response rate, and of the
        share of successes among respondents and among nonrespondents.
        """
        (response, seen, hidden), jacobian = super().means(free, math)
        p = response * seen + (1 - response) * hidden
        rest = response * (1 - seen) + (1 - response) * (1 - hidden)
        jacobian = jacobian + math.log(response * (1 - response) / (p * rest))
        return [p, response * (1 - seen) / rest, response * seen / p], jacobian

    def declare(self, model: Any, forward: bool) -> None:
        import pymc as pm
        import pytensor.tensor as pt

        betas = [is_common(self._priors[f"mu_{rate}"], "Beta") for rate in self.rates]
        if forward or None in betas:
            return super().declare(model, forward)
        free = pm.Flat("mu_raw", shape=3)
        means, density = self.means([free[0], free[1], free[2]], pt)
        for rate, mean, beta in zip(self.rates, means, betas, strict=True):
            density += pm.logp(pm.Beta.dist(*beta or ()), pm.Deterministic(f"mu_{rate}", mean))
            self.variable(f"tau_{rate}")
        pm.Potential("mu_prior", density)
        return None

    def potential(self, model: Any) -> Any:
        from nonignorable.inference.nonresponse.latent_op import log_likelihood

        return log_likelihood(self.beta_parameters(model), self.counts())

    def evidence(self, shapes: np.ndarray, which: Any = slice(None)) -> np.ndarray:
        from nonignorable.inference.nonresponse import latent_sum

        counts = self.counts(which)
        out = np.empty((len(shapes), counts.shape[1]))

        def fill(block: slice) -> None:
            latent_sum.log_sums(shapes[block], counts, out[block])
            latent_sum.add_first_terms(shapes[block], counts, out[block])

        in_blocks(fill, len(shapes))
        return out

    def draw_areas(self, draws: Draws, rng: np.random.Generator) -> Draws:
        from nonignorable.inference.nonresponse import latent_sum

        shapes, counts = self.shapes(draws), self.counts()
        latent = draws.get("latent_successes")
        if latent is None:
            uniform = rng.random((len(shapes), counts.shape[1]))
            sums, drawn = np.empty(uniform.shape), np.empty(uniform.shape, dtype=np.int64)

            def fill(block: slice) -> None:
                latent_sum.log_sums(shapes[block], counts, sums[block])
                latent_sum.draw_latent(
                    shapes[block], counts, sums[block], uniform[block], drawn[block]
                )

            in_blocks(fill, len(shapes))
            latent = drawn
        return self.draw_rates(shapes, latent, rng) | {"latent_successes": latent}

    def cautions(self, draws: Draws) -> list[str]:
        data = self.data
        absent, answered = data.nonrespondents.sum(), data.respondents.sum()
        seen = (data.successes.sum() + 1) / (answered + 2)
        (lower,), (upper,) = self.bounds(overall=True)
        # With so few nonrespondents that sampling error dwarfs the bounds, nothing is at stake.
        if upper - lower <= np.sqrt(seen * (1 - seen) / (answered + 3)):
            return []
        hidden = draws["latent_successes"].sum(axis=1) / absent
        cautions = [
            "This answer rests on the Beta assumption, not on the data. The data say only that the "
            f"overall share is between {lower:.3f} and {upper:.3f}. The model puts nonrespondents "
            f"at {np.median(hidden):.2f}, against {seen:.2f} for respondents, and can be far "
            "wrong. Compare the sensitivity model."
        ]
        modes = find_modes(draws["P_all"], lower, upper, int(absent))
        if len(modes) > 1:
            places = ", ".join(f"{mode:.2f}" for mode in modes)
            cautions.append(
                f"The posterior of the overall share has several modes, near {places}. "
                "Its mean and a single interval describe it poorly."
            )
        return cautions

    def baseline(self) -> AreaModel:
        priors = {name: self._priors[name] for name in ("mu_p", "tau_p")}
        return IgnorableNonresponse(self.data, priors)
