"""What the models of nonresponse across areas share."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from nonignorable.data.areas import Areas
from nonignorable.models.base import Draws, Model, Observations
from nonignorable.models.priors import POSITIVE, UNIT, Prior, is_common

_RATES = ("p", "response", "response_0", "response_1")


class AreaModel(Model[Areas]):
    """Each of the `rates` varies over areas as Beta(μτ, (1 − μ)τ), named `mu_*` and `tau_*`.

    The rates are summed out of the `pm.Model`, and drawn exactly afterwards. In the paper's
    symbols, `response` is π and `latent_successes` is z, the successes among nonrespondents.
    `P` is the share of successes in the area's whole sample, (y + z)/n.
    """

    family = "nonresponse"
    rates: ClassVar[tuple[str, ...]]
    supports: ClassVar = {f"mu_{r}": UNIT for r in _RATES} | {f"tau_{r}": POSITIVE for r in _RATES}
    dims: ClassVar = dict.fromkeys((*_RATES, "p_respondents", "P", "latent_successes"), ("domain",))

    @abstractmethod
    def evidence(self, shapes: np.ndarray, which: Any = slice(None)) -> np.ndarray:
        """Draws by areas: the log-likelihood given the Beta parameters alone."""

    @abstractmethod
    def updates(self, latent: Any) -> list[tuple[np.ndarray, np.ndarray]]:
        """The successes and failures that each rate has seen, given z."""

    @abstractmethod
    def draw_areas(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """The rates and z of every area, given the hyperparameters."""

    @abstractmethod
    def cell_chances(self, rates: list[Any]) -> list[Any]:
        """The chances of a responding success, a responding failure and a nonrespondent."""

    def default_priors(self) -> dict[str, Any]:
        kinds = {"mu": Prior("Uniform"), "tau": Prior("Shrinkage")}
        return {f"{kind}_{rate}": prior for rate in self.rates for kind, prior in kinds.items()}

    def declare(self, model: Any, forward: bool) -> None:
        for rate in self.rates:
            self.variable(f"mu_{rate}")
            self.variable(f"tau_{rate}")

    def means(self, free: list[Any], math: Any) -> tuple[list[Any], Any]:
        """Every μ from unbounded coordinates, and the log Jacobian. `math` is NumPy or PyTensor."""
        means = [1 / (1 + math.exp(-value)) for value in free]
        return means, sum(math.log(mean * (1 - mean)) for mean in means)

    def beta_parameters(self, values: Any) -> list[Any]:
        """Each rate's two Beta parameters in turn, from draws or from a `pm.Model`."""
        pairs = [(values[f"mu_{rate}"], values[f"tau_{rate}"]) for rate in self.rates]
        return [shape for mu, tau in pairs for shape in (mu * tau, (1 - mu) * tau)]

    def shapes(self, draws: Draws) -> np.ndarray:
        """`beta_parameters`, as an array with a row for each draw."""
        return np.maximum(np.column_stack(self.beta_parameters(draws)), 1e-12)

    def draw_rates(self, shapes: np.ndarray, latent: Any, rng: np.random.Generator) -> Draws:
        return {
            rate: rng.beta(shapes[:, [2 * k]] + successes, shapes[:, [2 * k + 1]] + failures)
            for k, (rate, (successes, failures)) in enumerate(
                zip(self.rates, self.updates(latent), strict=True)
            )
        }

    def complete(self, draws: Draws, rng: np.random.Generator) -> Draws:
        draws = draws | self.draw_areas(draws, rng)
        totals = self.data.successes + draws["latent_successes"]
        return draws | {
            "P": totals / np.where(self.data.sampled > 0, self.data.sampled, np.nan),
            "P_all": totals.sum(axis=1) / self.data.sampled.sum(),
        }

    def criteria_note(self) -> str:
        fitted = any(is_common(prior, "Gamma") for prior in self._priors.values())
        return "If the Gamma priors were fitted to these data, this is optimistic." * fitted

    def quantities(self) -> list[str]:
        return ["p", "P", *self.rates[1:], "latent_successes", "P_all"]

    def sample_sizes(self) -> np.ndarray:
        return self.data.sampled

    def bounds(self, *, overall: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The share of successes if no nonrespondent is one, and if all are."""
        data = self.data
        counts = np.array([data.successes, data.successes + data.nonrespondents, data.sampled])
        least, most, n = counts.sum(axis=1, keepdims=True) if overall else counts
        return np.where(n > 0, least / np.maximum(n, 1), 0), np.where(
            n > 0, most / np.maximum(n, 1), 1
        )

    def columns(self, quantity: str, level: float) -> dict[str, Any]:
        lower, upper = self.bounds(overall=quantity not in self.dims)
        return {"bound_lower": lower, "bound_upper": upper}

    def notes(self, quantity: str) -> list[str] | str:
        data, counted = self.data, quantity in ("P", "latent_successes", "P_all")
        if quantity not in self.dims:
            return "known exactly: everyone responded" * (counted and not data.nonrespondents.any())
        flags = [data.sampled == 0, data.respondents == 0, counted & (data.nonrespondents == 0)]
        texts = ["nobody sampled", "no respondents", "known exactly: everyone responded"]
        return list(np.select(flags, texts, "").tolist())

    def observations(self) -> Observations:
        data = self.data
        return Observations(
            labels=list(data.domains),
            counts=(data.sampled > 0).astype(int),
            domain=np.zeros(data.sampled.size, dtype=int),
            domains=("all",),
            values=np.column_stack([data.sampled, data.respondents, data.successes]),
        )

    def log_likelihood(self, draws: Draws, which: np.ndarray) -> np.ndarray:
        return self.evidence(self.shapes(draws), which)

    def plug_in(self, draws: Draws) -> Draws:
        # τ has no posterior mean under the shrinkage prior, so average its logarithm.
        return super().plug_in(draws) | {
            name: np.exp(np.log(values).mean(keepdims=True))
            for name, values in draws.items()
            if name.startswith("tau_")
        }

    def statistics(self) -> dict[str, np.ndarray]:
        return self._statistics(self.data.respondents, self.data.successes)

    def replicate(self, draws: Draws, rng: np.random.Generator) -> dict[str, np.ndarray]:
        shapes = self.shapes(draws)
        size = (len(shapes), self.data.sampled.size)
        rates = [
            rng.beta(shapes[:, [k]], shapes[:, [k + 1]], size) for k in range(0, shapes.shape[1], 2)
        ]
        chances = np.clip(np.stack(self.cell_chances(rates), axis=-1), 0, 1)
        counts = rng.multinomial(self.data.sampled, chances)
        return self._statistics(counts[..., 0] + counts[..., 1], counts[..., 0])

    def _statistics(self, respondents: np.ndarray, successes: np.ndarray) -> dict[str, np.ndarray]:
        statistics = {}
        pairs = {
            "response rate": (respondents, self.data.sampled),
            "respondents' share": (successes, respondents),
        }
        for name, (top, bottom) in pairs.items():
            total = np.maximum(bottom.sum(axis=-1), 1)
            statistics[name] = rate = top.sum(axis=-1) / total
            squares = (top - rate[..., None] * bottom) ** 2 / np.maximum(bottom, 1)
            statistics[f"sd of {name} over areas"] = np.sqrt(squares.sum(axis=-1) / total)
        return statistics
