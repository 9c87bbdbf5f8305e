"""Each of GSDFM's moves alone must keep the `pm.Model`'s posterior, and fail without any term.

A state and its data are drawn together from the model, so the state is a draw from the posterior
of those data. A right move then changes no quantity on average (Geweke 2004). No other move is
there to hide a fault, and the pairs before and after make the test sharp.
"""

from functools import cache
from itertools import islice

import numba
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import stzoo
from benchmarks.mutants import mutated
from stzoo import Prior
from stzoo.diagnostics.likelihood import function_of
from stzoo.samplers import FactorJump
from stzoo.samplers.factor_points import by_site
from stzoo.samplers.kernels import scalars
from stzoo.samplers.kernels.gsdfm import (
    censoring,
    families,
    gaps,
    growth,
    jump,
    loadings,
    noise_share,
    parameters,
    paths,
    residual,
    ridges,
    shared,
    stand_in,
    starts,
    sweep,
    terms,
)
from stzoo.samplers.kernels.gsdfm.chain import DISPERSION, NONE, SMOOTHNESS, TAU2
from stzoo.samplers.kernels.gsdfm.ladder import Ladder
from stzoo.samplers.kernels.gsdfm.pseudo_observations import Expansion, Observations
from tests.models.gsdfm.reference import OF_RESIDUAL, PRIORS, SITES, tiny
from tests.support import Z, brief, thorough

add_site = numba.njit(families.add_site)
REPLICATES = 2500
LADDER = Ladder([0.0, 0.3, 0.5, 0.8, 1.0], [-0.1] * 4, [0.05] * 4, [-0.2] * 4)
SMALL = Prior("InverseGamma", alpha=6, beta=1)
RICH = {"common": True, "static_field": True, "seasonal": 3, "unit_root": 0.3, "covariates": "x"}
FORMS = {
    "normal": ("normal", {"n_factors": {1: 1, 2: 3, 3: 2}}),
    "normal, rich": ("normal", RICH | {"residual": True}),
    "normal, residual": ("normal", {"residual": True, "n_factors": 1}),
    "Poisson": (
        "poisson",
        {"exposure": "trials", "dynamic": True, "covariates": "x", "site_covariates": "high"},
    ),
    "Poisson, residual": ("poisson", {"exposure": "trials", "residual": True}),
    "binomial, rich": ("binomial", RICH | {"residual": True}),
    "gamma": ("gamma", {"static_field": True, "covariates": "x"}),
    "censored": ("censored", {}),
    "censored, residual": ("censored", {"residual": True, "kernel": "power_exponential"}),
}


def model_in(form):
    family, options = FORMS[form]
    cells = pd.MultiIndex.from_product([range(5), list("abc")], names=["date", "station"])
    data = pd.DataFrame({"value": 1.0, "trials": 8, "x": np.cos(np.arange(15))}, cells)
    data = data.reset_index().drop(index=[4, 6, 7, 8, 9, 10])  # one gap, a whole time, and two
    model = stzoo.GSDFM(data, SITES, family=family, **{"n_factors": range(1, 4)} | options)
    priors = PRIORS | OF_RESIDUAL | {"effect": Prior("Normal", mu=0, sigma=0.5)}
    priors |= dict.fromkeys(("W", "field_tau2", "seasonal_tau2", "seasonal_lambda"), SMALL)
    priors |= dict.fromkeys(("sigma2", "shape"), Prior("Gamma", alpha=6, beta=8))
    if form == "normal":  # sharper data, and factors whose strengths differ widely
        priors |= {"sigma2": 0.3, "tau2": Prior("LogNormal", mu=-2, sigma=2), "zeta": 0}
    if form == "binomial, rich":  # a prior that matters
        priors["residual_tau2"] = Prior("Gamma", alpha=30, beta=50)
    priors |= {"seasonal_zeta": 0.3, "residual_smoothness": Prior("Uniform", lower=0.5, upper=1.5)}
    return model.with_priors({name: priors[name] for name in model.priors if name in priors})


@cache
def joint_draws(form):
    """The model, and points of it with their data."""
    built = (model := model_in(form)).build()
    draw = pm.pytensorf.compile([], built.basic_RVs, 0, mode="FAST_COMPILE")
    transforms = [(rv, built.rvs_to_transforms[rv]) for rv in built.free_RVs]
    positions = [rv if x is None else x.forward(rv, *rv.owner.inputs) for rv, x in transforms]
    to_point = function_of(positions, {rv: rv.name for rv in built.free_RVs})
    names, points = [rv.name for rv in built.basic_RVs], []
    for _ in range(REPLICATES):
        values = dict(zip(names, map(np.array, draw()), strict=True))
        keys = (built.rvs_to_values[rv].name for rv in built.free_RVs)
        points.append((dict(zip(keys, map(np.array, to_point(values)), strict=True)), values["y"]))
    return model, built, points


def chains_of(form):
    """A chain at each joint draw. Its stand-in is a poor one, from the data alone."""
    model, built, points = joint_draws(form)
    step, layout = FactorJump(model=built), model._layout
    step.rng, known = np.random.default_rng(0), layout.observations()
    step.tuning.scale[:] = 1.0
    for point, drawn in points:
        y = np.zeros(layout.shape)
        y[layout.observed] = drawn
        data, fields = (
            Observations(layout.family, y, known.size),
            step._fields(point, step.scalars.read(point)),
        )
        fields["y"], fields["shift"] = (
            by_site(y),
            fields["shift"] + by_site(data.shift() - known.shift()),
        )
        rough = by_site(data.rough_theta() + data.shift())
        expansion = Expansion.at(fields["family"], fields["y"], fields["size"], rough, 1.0)
        if layout.family != "normal":
            expansion = expansion._replace(curvature=expansion.curvature / 10)
        yield starts.chain_at(fields, expansion)


@numba.njit
def log_densities(chain):
    """Of the data with any residual, of the paths, of the loadings, and of all parameters."""
    of_paths = of_loadings = 0.0
    of_parameters = -(chain.coefficients**2).sum() / 2
    for term in chain.order[: chain.used[0]]:
        of_paths += terms.log_path_density(chain, term) if chain.states[term] else 0.0
        of_loadings += terms.log_field_density(chain, term) if chain.has_field[term] else 0.0
        for at in range(chain.position.shape[1]):
            if terms.is_free(chain, term, at):
                of_parameters += scalars.log_prior(chain.priors[term, at], chain.position[term, at])
    for at in range(chain.shared.value.size):
        if scalars.is_free(chain.shared, at):
            of_parameters += scalars.log_prior(chain.shared.priors[at], chain.shared.position[at])
    of_data = families.log_constant(chain.family, chain.y, chain.shared.value[DISPERSION])
    if chain.has_residual:
        of_data -= chain.y.shape[1] * np.log(chain.stand_in.variance / chain.by_site).sum() / 2
    return chain.fit.total + of_data, of_paths, of_loadings, of_parameters


def quantities(chain):
    """None depends on the factors' order."""
    factors = chain.order[chain.first_factor : chain.used[0]]
    mean = stand_in.mean_by_site(chain)
    if chain.has_residual:
        stand_in.store_residual(chain)
    sizes = np.log(
        1e-9 + np.column_stack([(chain.paths**2).sum((1, 2)), (chain.loadings**2).sum(1)])
    )
    own = np.column_stack([chain.position, chain.position**2, sizes, chain.is_unit])
    strengths = np.log1p(sorted([loadings.strength(chain, x) for x in factors] + [1e9] * 2))
    x = np.tanh(mean + chain.residual + chain.shift)
    fitted, x_values = np.zeros(mean.shape[1]), mean + chain.residual + chain.shift
    for y, size, row in zip(chain.y, chain.size, x_values, strict=True):
        add_site(chain.family, y, size, row, chain.shared.value[DISPERSION] or 1.0, fitted)
    cells = [np.tanh(mean), np.tanh(mean) ** 2, np.tanh(chain.residual) ** 2, x * chain.size, x**2]
    return np.concatenate(
        [
            own[: chain.first_factor].ravel(),
            own[factors].sum(axis=0),
            [*(densities := log_densities(chain)), sum(densities), fitted.sum()],
            (len(factors) - 2) * np.log1p(np.linalg.svdvals(chain.y)),
            np.tanh(strengths[:2] - 1),
            [len(factors), len(factors) == 1, len(factors) == 2],
            [abs(np.tanh(chain.loadings[factors] * chain.paths[factors, 0, :1])).sum()],
            *(
                x
                for values in (chain.shared.position, chain.coefficients)
                for x in (values, values**2)
            ),
            np.ravel([x.mean(axis=1) for x in cells]),
        ]
    )


def worst_error(form, move, times=8, enough=np.inf):
    """The largest mean change of a quantity's rank, in standard errors.

    It stops early once a fifth of the replicates give `enough`.
    """
    before, after = [], []
    for chain in chains_of(form):
        before.append(quantities(chain))
        for _ in range(times):
            chain = move(chain) or chain
        after.append(quantities(chain))
        if len(after) == REPLICATES // 5 and (error := error_of(before, after)) > enough:
            return error
    return error_of(before, after)


def error_of(before, after):
    # Rounded, or the last digits of what a move leaves alone could be biased.
    ranks = stats.rankdata(np.round(before + after, 7), axis=0)
    changes = ranks[len(before) :] - ranks[: len(before)]
    assert changes.std(axis=0).max() > len(before) / 20, "too little moved"
    return (abs(changes.mean(axis=0)) / (stats.sem(changes) + 1e-9)).max()


def any_of(chain, first=0):
    """A term in use, at random."""
    return int(chain.rng.choice(chain.order[first : chain.used[0]]))


def one_jump(module, chain):
    form = (
        FORMS["normal"][1]["n_factors"]
        if chain.first_factor == 0 and chain.family == families.NORMAL
        else None
    )
    log_prior = {
        count: np.log(weight) for count, weight in (form or dict.fromkeys((1, 2, 3), 1)).items()
    }
    proposed = jump.count_of(chain) + chain.rng.choice([-1, 1])
    return module.jump(chain, proposed, log_prior, LADDER)[0] if proposed in log_prior else None


def of_paths(module, chain):
    one, other = (any_of(chain) for _ in range(2))
    one, other = (term if chain.states[term] else NONE for term in (one, other))
    module.move(chain, int(chain.used[0]), one, other, chain.rng.random() < 0.5)


def of_loadings(module, chain):
    if chain.has_field[term := any_of(chain)]:
        module.move(chain, term, True, chain.rng.random() < 0.5)


def of_gaps(module, chain):
    module.move(chain, term if chain.has_field[term := any_of(chain)] else NONE, False)


def through_the_noise(module, chain):
    module.remove_noise(chain)
    module.add_noise(chain)


#: By name: its module, how to make it, and the forms to try it on.
MOVES = {
    "jump": (jump, one_jump, ["normal", "normal, rich", "Poisson", "censored, residual"]),
    "paths": (paths, of_paths, ["Poisson", "normal, rich", "binomial, rich", "gamma"]),
    "loadings": (loadings, of_loadings, ["Poisson", "normal, rich", "binomial, rich"]),
    "ridges": (ridges, lambda x, chain: x.move(chain, 6, NONE), ["normal", "normal, rich"]),
    "parameters": (parameters, lambda x, c: x.move(c, any_of(c), c.unit_root, 3), ["normal, rich"]),
    "growth": (growth, lambda x, chain: x.move(chain), ["binomial, rich"]),
    "residual": (residual, lambda x, chain: x.move(chain), ["Poisson, residual", "binomial, rich"]),
    "by site": (residual, lambda x, chain: x.move_by_site(chain, False), ["Poisson, residual"]),
    "given residual": (
        shared,
        lambda x, chain: x.move_given_residual(chain, 2),
        ["binomial, rich", "normal, rich", "normal, residual", "censored, residual"],
    ),
    "with residual": (
        shared,
        lambda x, c: x.move_with_residual(c, SMOOTHNESS),
        ["Poisson, residual"],
    ),
    "dispersion": (shared, lambda x, c: x.move_with_residual(c, DISPERSION), ["gamma", "censored"]),
    "gaps": (gaps, of_gaps, ["normal, rich"]),
    "uncensored": (censoring, lambda x, chain: x.move(chain, False), ["censored, residual"]),
    "noise": (censoring, through_the_noise, ["censored, residual"]),
    "sweep": (sweep, lambda x, chain: x.sweep(chain), ["censored, residual", "binomial, rich"]),
}
CASES = [(name, form) for name, (*_, forms) in MOVES.items() for form in forms]


@pytest.mark.parametrize("case", brief(CASES, ("jump", "normal")), ids=" on ".join)
def test_a_move_keeps_the_posterior(case):
    module, move, _ = MOVES[case[0]]
    assert worst_error(case[1], lambda chain: move(module, chain)) < Z


#: The move, and the text to take out of its module or to change.
FAULTS = {
    "the count's prior": ("jump", " + log_prior[proposed] - log_prior[count]", ""),
    "a rung's step along the ridge": ("jump", "of_amplitude + of_ridge", "of_amplitude"),
    "lambda's prior": ("paths", " + of_lambda", ""),
    "gamma's prior": ("paths", " + of_gamma", ""),
    "the dynamics' likelihood": ("paths", "moved.total - fit.total + ", ""),
    "the dynamics' prior of paths": ("paths", " + _log_prior(chain, block) - log_prior", ""),
    "the dynamics' Jacobian": (
        "paths",
        "(factor.log_determinant - other.log_determinant)",
        "0",
    ),
    "the paths' energy": ("paths", "PATHS, 0, after - before", "PATHS, 0, 0.0"),
    "the loadings' energy": (
        "loadings",
        "LOADINGS, 0, after - before",
        "LOADINGS, 0, 0.0",
    ),
    "the field's prior": ("loadings", "log_ratio + of_parameters", "log_ratio"),
    "the scale's Jacobian": (
        "ridges",
        "(loadings.size - chain.states[term] * chain.paths.shape[2])",
        "0",
    ),
    "the rotation's prior of paths": (
        "ridges",
        "_add_form(form, _shocks_under(chain, term, term), along, zeros)",
        "pass",
    ),
    "the rotation's prior of loadings": ("ridges", "_add_form(form, own,", "(own,"),
    "growth's Jacobian": ("growth", " + entries * step", ""),
    "growth's prior of variances": ("growth", "return log_ratio + ", "return "),
    "growth's likelihood": ("growth", "chain.fit.total - fit.total + ", ""),
    "growth's prior": ("growth", " + _log_prior(chain) - before", ""),
    "the residual's energy": ("residual", "before[t] - after[t]", "0.0"),
    "a cell's proposal": ("by site", "-step * (slope - curvature * step / 2)", "0.0"),
    "a cell's likelihood": (
        "by site",
        "add(log_ratio, 1.0, _log_likelihoods(chain, site, drawn))",
        "drawn_from = 0",
    ),
    "the residual's determinant": ("given residual", "times * math.log(variance) + ", ""),
    "tau2's prior along phi": (
        "given residual",
        "log_ratio += codes.shift(",
        "codes.shift(",
    ),
    "the white residual's Jacobian": ("with residual", "total += logs[t] / 2", "pass"),
    "the white residual's likelihood": (
        "with residual",
        "total + chain.fit.total",
        "total",
    ),
    "the dispersion's constant": (
        "dispersion",
        "families.log_constant(",
        "0 * families.log_constant(",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.thorough
def test_the_move_fails_without_a_term_of_its_ratio(fault):
    name, old, new = FAULTS[fault]
    module, move, (form, *_) = MOVES[name]
    faulty = mutated(module, {old: new})
    assert worst_error(form, lambda chain: move(faulty, chain), enough=2 * Z) > Z


def log_jacobian(function, x, step=1e-5):
    columns = [function(x + change) - function(x - change) for change in step * np.eye(len(x))]
    return np.linalg.slogdet(np.divide(columns, 2 * step))[1]


@pytest.mark.parametrize(
    "fault",
    [
        {},
        *thorough(
            {"of_likelihood + of_prior": "of_prior"},
            {" + of_prior + ": " + "},
            {" + log_jacobian": ""},
            {"log_ratio + of_field": "log_ratio"},
        ),
    ],
    ids=["none", "the likelihood", "the loadings' prior", "the Jacobian", "the field's prior"],
)
def test_a_rungs_ratio_is_that_of_the_densities_with_a_jacobian_unless_a_term_is_dropped(fault):
    module, errors = mutated(loadings, fault) if fault else loadings, []
    for chain in islice(chains_of("Poisson"), 5):
        factor = chain.order[chain.first_factor]

        def climbed(start, chain=chain, factor=factor):
            copy = stand_in.copy_of(chain)
            copy.loadings[factor] = start
            stand_in.derive(copy)
            return module.set_amplitude(copy, factor, 0.6, -0.2, 0.1), copy, copy.loadings[factor]

        ratio, moved, _ = climbed(start := chain.loadings[factor])
        stand_in.derive(moved)
        change = sum(log_densities(moved)) - sum(log_densities(chain))
        errors.append(ratio - change - log_jacobian(lambda x: climbed(x)[2], start))
    assert (np.abs(errors).max() > 1e-5) == bool(fault)


@pytest.mark.parametrize(
    "fault",
    [{}, {"return of_priors + ": "return "}, {" + of_areas": ""}, {" - (of_tau2 + of_noise)": ""}],
    ids=["none", "the priors", "the ellipses' areas", "the logs' Jacobian"],
)
def test_the_noises_share_moves_back_with_the_right_ratio_unless_a_term_is_dropped(fault):
    module, known = mutated(noise_share, fault), next(chains_of("normal, residual")).shared
    squares, both = np.array([45.0, 70, 160]), [TAU2, DISPERSION]
    old, new = (
        module.ellipse_of(np.array(x), squares, 50) for x in ([0.2, 0.8, 2], [0.4, 0.9, 1.7])
    )

    def proposed(start, *how):
        known.position[both], known.value[both] = start, np.exp(start)
        return module.propose(known, *how), known.position[both]

    def log_prior(position):
        return sum(map(scalars.log_prior, known.priors[both], position))

    ratio, end = proposed(start := np.log([1.2, 0.7]), old, new, 0.3)
    np.testing.assert_allclose(proposed(end, new, old, -0.3)[1], start)
    jacobian = log_jacobian(lambda x: proposed(x, old, new, 0.3)[1], start)
    assert (abs(ratio - log_prior(end) + log_prior(start) - jacobian) > 1e-6) == bool(fault)


def round_trips(module, form):
    """Without the sweeps, a newborn's death retraces its birth. Gives each pair's sum of ratios."""
    log_prior, sums = {1: 0.3, 2: -0.2, 3: 0.5}, []
    for chain in islice(chains_of(form), 60):
        if (count := jump.count_of(chain)) == 3:
            continue
        born, birth = module.jump(chain, count + 1, log_prior, LADDER)
        for _ in range(30 * (born is not chain)):
            back, death = module.jump(born, count, log_prior, LADDER)
            if back is not born and np.allclose(quantities(back), quantities(chain)):
                sums.append(birth.log_ratio + death.log_ratio)
                break
    assert len(sums) > 5
    return np.array(sums)


@pytest.mark.parametrize(
    "fault",
    [
        {},
        {"count_of(chain) * _chances_of_death(chain)[-1]": "1"},
        {" - math.log(count * chance)": ""},
    ],
    ids=["none", "the newborn's chance to die", "the chance of this death"],
)
def test_a_deaths_ratio_is_the_inverse_of_its_births_unless_a_term_is_dropped(fault):
    module = mutated(jump, fault)
    module.sweep_around = lambda *_, **__: None
    assert (abs(round_trips(module, "normal")).max() > 1e-6) == bool(fault)


@pytest.mark.parametrize("kernel", ["matern", "exponential", "spherical", "power_exponential"])
@pytest.mark.thorough
def test_the_samplers_densities_are_the_models(kernel):
    family = {"matern": "censored", "exponential": "gamma", "spherical": "poisson"}.get(
        kernel, "binomial"
    )
    priors = {"zeta": [0.3, -0.2], "seasonal_zeta": 0}
    if kernel in ("matern", "power_exponential"):
        priors |= dict.fromkeys(
            ("smoothness", "residual_smoothness"), Prior("Uniform", lower=0.5, upper=1.8)
        )
    options = {
        "n_factors": 1,
        "common": True,
        "seasonal": 4,
        "site_covariates": "high",
        "static_field": True,
    }
    built = tiny(family, priors, kernel=kernel, residual=True, **options).build()
    density, step, found = built.compile_logp(mode="FAST_COMPILE"), FactorJump(model=built), []
    step.rng, point = np.random.default_rng(0), built.initial_point()
    for _ in range(5):
        point, _ = step.step(point)
        chain = starts.assembled(step._fields(point, step.scalars.read(point)), step._expansion)
        found.append(density(point) - sum(log_densities(chain)))
    assert np.ptp(found) < 1e-6
