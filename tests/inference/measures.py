"""How far a shortcut is from its PyMC model, in standard errors.

Draws are judged by Stein's identities: under the `pm.Model`'s own density, its gradient g has mean
0, and g · (x − mean) has mean −1. Copies in NumPy are set beside the graph's values.
"""

from functools import cache, reduce

import numpy as np
from scipy import special
from support import (
    disagreement,
    moments,
    pymc,
)

from nonignorable.inference import driver, nuts
from nonignorable.inference.nonresponse.tempering import sample_adaptive
from nonignorable.inference.posterior import Settings
from nonignorable.inference.prior_side import exported_draws
from nonignorable.models import statement
from nonignorable.models.parts import graph
from nonignorable.models.regression import prediction, sums
from nonignorable.models.regression.population import Population
from nonignorable.support import compat

pm = pymc()
RUN = Settings(draws=1000)


def z_scores(values):
    mean, error = moments(values.reshape(RUN.chains, RUN.draws, -1))
    return np.abs(mean / error).max()


@cache
def points_and_gradient(model):
    """The free variables on the sampler's scale, and the log density's gradient there."""
    import pytensor

    built = model.build()
    free = [
        variable
        if (transform := built.rvs_to_transforms[variable]) is None
        else transform.forward(variable, *variable.owner.inputs)
        for variable in built.free_RVs
    ]
    with compat.interpreted():
        gradient = pytensor.grad(built.logp(), built.value_vars)
    return built, graph.Evaluator(free, built.free_RVs), graph.Evaluator(gradient, built.value_vars)


def stein(model, draws):
    """The largest departure of `draws` from the model's own density, in standard errors."""
    (built, transformed, gradient), known = points_and_gradient(model), dict(draws)
    if "theta" in draws:
        known.setdefault("theta_shared", draws["theta"][:, :, :1])
    if "coefficients" in draws:
        known["spline_line"], known["spline_bends"] = np.split(draws["coefficients"], [2], axis=1)
    points = transformed({it: known[it.name] for it in built.free_RVs}, RUN.total)
    scores = gradient(dict(zip(built.value_vars, points, strict=True)), RUN.total)
    pairs = zip(points, scores, strict=True)
    misses = [z_scores(it) for x, g in pairs for it in (g, g * (x - x.mean(axis=0)) + 1)]
    if "latent_successes" in draws:
        hidden = statement.variable(model, "p_nonrespondents", draws, "", "")
        misses.append(z_scores(draws["latent_successes"] - model.data.nonrespondents * hidden))
    return max(misses)


def sampled(model, sampler="auto"):
    posterior = driver.sample_posterior(model, RUN, sampler)
    assert posterior.sampler != "nuts"
    return exported_draws(posterior)


def by_sampler(model, sampler="auto"):
    return stein(model, sampled(model, sampler))


def two_at_a_time(node, inputs):
    """PyTensor 2 interprets a product of three arrays one element at a time, 80 times as slowly."""
    scalar_op = getattr(node.op, "scalar_op", None)
    if len(inputs) > 2 and type(scalar_op).__name__ in ("Add", "Mul"):
        return [reduce(node.op, inputs)]
    return graph.rebuilt(node, inputs)


def by_reparameterisation(model):
    """Sample what NUTS would be given, with a sampler that needs nothing compiled."""
    density, rng = nuts.density_of(model, model.build()), np.random.default_rng(0)
    assert density._reparameterisation.coordinates or density._reparameterisation.summed_out
    inputs = {own: own for own in density.coordinates}
    log_density = graph.substitute([density.log_density], inputs, two_at_a_time)
    evaluator = graph.Evaluator(log_density, density.coordinates)

    def target(points):
        values = evaluator(density.split(np.clip(points, -12, 12)), len(points))[0]
        return np.where(np.isfinite(values) & (np.abs(points).max(axis=1) < 12), values, -1e30)

    points = sample_adaptive(target, np.zeros(density.size), RUN.total, 3, rng)
    kept = [it for it in density.built.unobserved_RVs if it.name not in model._unkept]
    values = density.draws(points, kept, rng)
    return stein(model, {it.name: draws for it, draws in zip(kept, values, strict=True)})


def twin(model, members=()):
    """The same model in a subclass, which inherits no shortcut."""
    copy = object.__new__(type("Twin", (type(model),), dict(members)))
    vars(copy).update(vars(model))
    return copy


def same(first, second):
    return 0 if np.allclose(first, second, rtol=1e-9) else np.inf


def by_chances(model):
    draws, which = sampled(model), np.arange(len(model.observations().labels))
    chances = model._in_the_sample(statement.chances(model, draws, "")).reshape(RUN.total, -1)
    return same(model.log_likelihood(draws, which), np.log(chances))


def by_log_likelihood(model):
    draws, which = sampled(model), np.arange(len(model.observations().labels))
    return same(*(it.log_likelihood(draws, which) for it in (model, twin(model))))


def by_variable(model, name):
    draws, rng = sampled(model), np.random.default_rng(0)
    copy = draws[name] if name in draws else model.extra(name, draws, rng)
    return same(copy, statement.variable(model, name, draws, "", ""))


def by_integration(model):
    """An area's evidence is the mean of its likelihood over the rates that the model simulates."""
    built, rng = model.build(), np.random.default_rng(0)
    with compat.interpreted():
        names = [name for name in model.priors if name != "shift"]
        point = dict(zip(names, pm.draw([built[it] for it in names], 2, rng), strict=True))
    known = {built[name]: values[:1].repeat(RUN.total, axis=0) for name, values in point.items()}
    (chances,) = graph.simulate([built["chances"]], known, RUN.total, rng)
    evidence = model.evidence(model.shapes(point))[0]
    return z_scores(np.exp(special.xlogy(model.data.cells(), chances).sum(axis=2) - evidence) - 1)


def by_statement(model):
    """A subclass that repeats its parent's words is evaluated through PyMC."""
    members = {"expected": type(model).expected}
    stating, draws = twin(model, members), sampled(model)
    draws, population = {name: it[:20] for name, it in draws.items()}, Population.of(model.data)
    scores = [it.log_likelihood(draws, np.arange(30)) for it in (model, stating)]
    totals = [sums.sums_over(it, draws, population, None) for it in (model, stating)]
    # Chances are added up in single precision.
    name = model.quantities()[0]
    agree = np.allclose(totals[0].expected, totals[1].expected, rtol=1e-5)
    agree &= np.allclose(draws[name], statement.variable(model, name, draws, "", ""), rtol=1e-5)
    return same(*scores) if agree else np.inf


def by_shares(model):
    """A multinomial regression's shares, which are added up in single precision."""
    draws = {name: it[:20] for name, it in sampled(model).items()}
    stated = statement.variable(model, "p", draws, "", "")
    return 0 if np.allclose(draws["p"], stated, rtol=1e-5) else np.inf


def by_simulation(model):
    """A regression's finite estimate about its expectation, beside one drawn unit by unit."""
    rate, finite = model.quantities()[:2]
    draws = {name: it for name, it in sampled(model).items() if name not in model.quantities()}
    population, rng = Population.of(model.data), np.random.default_rng(0)
    found = (prediction.predict(it, draws, population, rng) for it in (model, twin(model)))
    return disagreement(
        *((it[finite] - it[rate]).reshape(RUN.chains, RUN.draws, -1) for it in found)
    )


def by_mixture(model):
    """Every named step of a proxy model, and its scores, from the free variables alone."""
    draws, built = {name: it[:20] for name, it in sampled(model).items()}, model.build()
    free = {it.name: draws[it.name] for it in built.free_RVs}
    names = [it.name for it in built.deterministics]
    found = statement.expressions(model, free, "", lambda it: [it[name] for name in names])
    scores = [it.log_likelihood(draws, np.arange(30)) for it in (model, twin(model))]
    return max(
        same(*scores), *(same(draws[name], it) for name, it in zip(names, found, strict=True))
    )


def by_finite_mean(model):
    draws, rng = sampled(model), np.random.default_rng(0)
    pair = (it.finite_mean(draws, rng).reshape(RUN.chains, -1) for it in (model, twin(model)))
    return disagreement(*pair)


def by_closed_form(model, name):
    """The draws are held to the `pm.Model` by another case."""
    exact, values = model.closed_form(name, 0.95), sampled(model)[name]
    errors = values.reshape(RUN.total, -1) - exact["mean"]
    return max(z_scores(errors), z_scores(errors**2 - exact["sd"] ** 2))
