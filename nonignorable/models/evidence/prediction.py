"""Predicting the finite population: the outcomes that were seen, and a draw for each other group.

The first stage predicts everyone that it did not see as if they were like the respondents. Here the
people whom the follow-up reached are counted instead, and the other nonrespondents are shifted.
Where a figure is known, the units' own chance outcomes are then drawn given that figure.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nonignorable.design.estimates import quotient
from nonignorable.models.draws import Draws, size_of
from nonignorable.models.evidence.figures import tolerances
from nonignorable.models.evidence.mixture import Groups, Mixture, of_respondents
from nonignorable.models.evidence.scales import LOG_RATIOS

if TYPE_CHECKING:
    from nonignorable.models.evidence.model import WithEvidence

LATENT, TOTAL = "latent_successes", "total"
_ROUNDS, _ROUNDING = 100, 1e-6


def finite_name(model: WithEvidence) -> str:
    """The name of the finite population's share or mean."""
    return "P" if model._scale.is_share else "finite_mean"


def predicted(model: WithEvidence) -> set[str]:
    """The draws that follow from the others, and have the units' own chance in them."""
    names = {f"{name}{end}" for name in (finite_name(model), TOTAL) for end in ("", "_all")}
    return {LATENT, *names, *map(of_respondents, names)}


def complete(model: WithEvidence, draws: Draws, rng: np.random.Generator) -> Draws:
    """Add what the draws lack. Whatever the `pm.Model` gave is left as it is."""
    first = model.respondents.complete(model._for_first_stage(draws), rng)
    first.pop(LATENT, None)
    own = draws | model._from_first_stage(first)
    own.pop(of_respondents(TOTAL), None)
    own.pop(of_respondents(f"{TOTAL}_all"), None)
    given = {name: draws[name] for name in model._additions.names if name in draws}
    return own | second_stage(model, own, first, rng) | given


def second_stage(
    model: WithEvidence, draws: Draws, first: Draws, rng: np.random.Generator
) -> Draws:
    """The population's estimands, from the `first` stage's."""
    rate, finite, stage = model._rate, finite_name(model), model._first_stage
    if rate not in first:
        return {}
    mixture, before = Mixture(model, draws), Mixture(model, first)
    by_domain, overall = mixture.population()
    found = {rate: by_domain, f"{rate}_all": overall}
    if finite in first:
        unshifted = before.level(finite)
        if stage.total is None or model.data.nonresponse is None:
            own = model._scale.bounded(unshifted + (by_domain - before.level(rate)))
        else:
            own = _counting_the_sample(mixture, None, unshifted, rng)
        if f"{finite}_all" not in first:
            rest = overall - _added_up(model, by_domain)
        elif model._fits_all_as_one:
            rest = _all_as_one(mixture, before, overall, rng) - _added_up(model, own)
        else:
            rest = _beyond_the_sum(model, before)
        if model.data.known is not None:
            own = _given_the_known(model, own, rest, rng)
        places = np.concatenate([own, model._scale.bounded(_added_up(model, own) + rest)], axis=1)
        _round_to_the_known(model, places)
        found |= {finite: places[:, :-1], f"{finite}_all": places[:, -1:]}
    found = {name: own.reshape(first[name].shape) for name, own in found.items() if name in first}
    return found | (_totals(model, first, found, rng) if TOTAL in first else {})


def _beyond_the_sum(model: WithEvidence, before: Mixture) -> np.ndarray:
    """The domains' sum lacks the error in their sizes, and has their priors' pull."""
    stage, finite, counted = model._first_stage, finite_name(model), model.data.nonresponse
    rest = before.level(f"{finite}_all") - _added_up(model, before.level(finite))
    pull = stage.pull * (not model._knows_overall)
    if counted is not None and counted.follow_up is not None:
        pull = pull * quotient(1.0 * counted.answered, counted.approached, 1.0)[:, None]
    if stage.total is None:
        return np.asarray(rest - _added_up(model, pull))
    predicted_first = stage.predicted_part
    # None of it bears on the units that a follow-up has counted since.
    left = quotient(_added_up(model, _unseen_part(model)), _added_up(model, predicted_first), 0.0)
    return np.asarray(left * (rest - _added_up(model, pull * predicted_first)))


def _all_as_one(
    mixture: Mixture, before: Mixture, overall: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The overall finite estimate, from the first stage's own and domains that move in step."""
    model, stage = mixture.model, mixture.stage
    whole = before.level(f"{finite_name(model)}_all")
    if stage.total is None:
        return np.asarray(whole + overall - before.level(f"{model._rate}_all"))
    respondents, part = mixture.in_step(), stage.predicted_part
    unshifted = stage.total / stage.size[:, None] + part * respondents
    level = quotient(whole - _added_up(model, unshifted), _added_up(model, part), 0.0)
    unshifted += part * (level + mixture.counted.steadying)
    return _added_up(model, _counting_the_sample(mixture, respondents, unshifted, rng))


def _added_up(model: WithEvidence, by_domain: np.ndarray) -> np.ndarray:
    shares = model._first_stage.shares[:, None]
    return np.asarray(np.where(shares > 0, shares * by_domain, 0).sum(axis=-2, keepdims=True))


def _seen(model: WithEvidence) -> tuple[np.ndarray, np.ndarray]:
    """How many outcomes a finite estimate counts in each domain, and their total."""
    stage, follow_up = model._first_stage, model.data.follow_up
    if stage.total is None:
        return np.zeros((stage.size.size, 1)), np.zeros((stage.size.size, 1))
    if follow_up is None:
        return stage.n[:, None], stage.total
    return (stage.n + follow_up.reached)[:, None], stage.total + follow_up.total


def _unseen_part(model: WithEvidence) -> np.ndarray:
    return np.asarray(np.maximum(1 - _seen(model)[0] / model._first_stage.size[:, None], 0))


def finite_bounds(model: WithEvidence) -> tuple[np.ndarray, np.ndarray]:
    """Each domain's finite share if none of its unseen units is an event, and if all are."""
    least = _seen(model)[1] / model._first_stage.size[:, None]
    return least, least + _unseen_part(model)


def _within_bounds(model: WithEvidence, level: np.ndarray) -> np.ndarray:
    if not model._scale.is_share or model._first_stage.total is None:
        return np.asarray(model._scale.bounded(level))
    least, part = finite_bounds(model)[0], _unseen_part(model)
    return np.asarray(least + part * model._scale.bounded(quotient(level - least, part, 0.5)))


def _counting_the_sample(
    mixture: Mixture,
    respondents: np.ndarray | None,
    unshifted: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    model, stage, counted = mixture.model, mixture.stage, mixture.counted
    assert stage.total is not None
    size, (seen, total) = np.nan_to_num(stage.size)[:, None], _seen(model)
    predicted_first, unseen = np.maximum(size - stage.n[:, None], 0), np.maximum(size - seen, 0)
    others = quotient(np.nan_to_num(size * unshifted) - stage.total, predicted_first, 0.0)
    if not model._has_shift:
        others = _without_the_reached(mixture, others, unseen, predicted_first, rng)
        return _within_bounds(model, (total + unseen * others) / stage.size[:, None])

    groups, follow_up = mixture.groups(respondents), counted.follow_up
    usual = groups.respondents + (others - groups.respondents).mean(axis=0)
    by_chance = others - usual
    if follow_up is not None and counted.has_covariates:  # Those who were reached are not typical.
        foreseen = follow_up.foreseen + (groups.respondents - counted.anchor)
        usual = usual + quotient(follow_up.reached[:, None] * (usual - foreseen), unseen, 0.0)
    late, refusers = _counts(model, groups, rng)
    answering = np.maximum(unseen - (late + refusers)[..., None], 0)
    total = total + answering * usual + np.sqrt(answering * predicted_first) * by_chance
    for count, level in ((late, groups.late), (refusers, groups.refusers)):
        total += model._scale.total(count, usual + level - groups.expected, stage.variance, rng)
    return _within_bounds(model, total / stage.size[:, None])


def _counts(
    model: WithEvidence, groups: Groups, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draws by domains of how many unseen units are late respondents, and how many refusers."""
    counted, follow_up = model.data.nonresponse, model.data.follow_up
    assert counted is not None
    nonsampled = np.maximum(np.nan_to_num(model._first_stage.size) - counted.approached, 0)
    silent = rng.binomial(nonsampled.astype(np.int64), 1 - groups.response[..., 0])
    silent += counted.approached - counted.answered
    if follow_up is None:
        return np.zeros_like(silent), silent
    late = rng.binomial(silent - follow_up.followed, groups.late_response[..., 0])
    return late, silent - follow_up.reached - late


def _without_the_reached(
    mixture: Mixture,
    others: np.ndarray,
    unseen: np.ndarray,
    predicted_first: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """The mean of the units that are left, where the first stage states the nonrespondents."""
    stage, reached = mixture.stage, predicted_first - unseen
    level = mixture.level(stage.nonrespondents)
    variance = mixture.scale.slope(level) if stage.variance is None else stage.variance[:, None]
    lacking = quotient(variance * reached, unseen * predicted_first, 0.0)
    moved = quotient(reached * mixture.refusers_effect(), unseen, 0.0)
    return np.asarray(others + moved + np.sqrt(lacking) * rng.standard_normal(others.shape))


def _given_the_known(
    model: WithEvidence, level: np.ndarray, rest: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Condition the domains' chance outcomes on the known figures, as normal ones would be."""
    known, stage, domains = model.data.known, model._first_stage, len(model.data.domains)
    assert known is not None
    mean = np.nan_to_num(level.mean(axis=0))
    own = np.eye(mean.shape[1])[:, known.category]
    # That of each domain and category with the category of each figure, for one unit.
    if stage.variance is None:
        covariance = mean[..., None] * (own - mean[:, None, known.category])
    else:
        covariance = stage.variance[:, None, None] * own
    part = np.nan_to_num(_unseen_part(model), nan=1)
    chance = quotient(part, stage.counted_size, 0.0)
    chance = chance + part * tolerances(model, np.ones((domains, 1)))
    loadings = known.loadings(stage.shares)
    gain = covariance * (chance * loadings)[:, None, :]
    spread = np.einsum("dm,dmn->mn", loadings, gain[:, known.category])
    inverse = np.linalg.pinv(spread + np.diag(known.standard_error**2), 1e-9, hermitian=True)
    wanted = known.value + known.standard_error * rng.standard_normal(
        (len(level), known.value.size)
    )
    found, multiplier = level, np.zeros(wanted.shape)
    for _ in range(_ROUNDS if model._scale.is_share else 1):
        places = np.concatenate([found, _added_up(model, found) + rest], axis=1)
        missed = np.nan_to_num(wanted - places[:, known.place, known.category])
        missed -= known.standard_error**2 * multiplier
        if model._scale.is_share and np.abs(missed).max() < 1e-7:
            break
        multiplier += missed @ inverse
        moved = multiplier @ gain.reshape(-1, known.value.size).T
        found = _within_bounds(model, level + moved.reshape(level.shape))
    return found


def _round_to_the_known(model: WithEvidence, places: np.ndarray) -> None:
    """An exact figure that is met but for rounding becomes that very number in every draw."""
    if (known := model.data.known) is None:
        return
    missed = np.abs(places[:, known.place, known.category] - known.value).mean(axis=0)
    scale = 1.0 if model._scale.is_share else np.abs(places[0, known.place, known.category])
    is_met = (known.standard_error == 0) & (missed <= _ROUNDING * scale)
    places[:, known.place[is_met], known.category[is_met]] = known.value[is_met]


def _totals(model: WithEvidence, first: Draws, found: Draws, rng: np.random.Generator) -> Draws:
    """The first stage's totals, moved with the finite means."""
    counted, size, totals = model.data.nonresponse, model._first_stage.size, {}
    whole = np.nansum(size[model._first_stage.shares > 0]) or np.nan
    for end, places, units in (("", slice(-1), size), ("_all", slice(-1, None), whole)):
        if TOTAL + end not in first:
            continue
        mean, unshifted = (
            own[f"finite_mean{end}"].reshape(size_of(first), -1) for own in (found, first)
        )
        total = first[TOTAL + end].reshape(mean.shape) + units * (mean - unshifted)
        if counted is not None and not counted.has_covariates and model._has_shift:
            # The first stage would take the number of respondents for a sampling error in N.
            error = counted.size_slope[places] * (unshifted - unshifted.mean(axis=0))
            error += counted.size_sd[places] * rng.standard_normal(mean.shape)
            total = units * mean * (1 + error)
        totals[TOTAL + end] = total.reshape(first[TOTAL + end].shape)
    return totals


def extra(
    model: WithEvidence, quantity: str, draws: Draws, rng: np.random.Generator
) -> np.ndarray | None:
    """The nonrespondents' level; or the first stage's reason to refuse an estimand."""
    if (
        quantity == f"{model._rate}_nonrespondents"
        and model._has_shift
        and model._scale is not LOG_RATIOS
    ):
        return np.asarray(Mixture(model, draws).groups().nonrespondents[..., 0])
    if quantity in model._estimand_names():
        model.respondents.extra(quantity, model._for_first_stage(draws), rng)
    return None
