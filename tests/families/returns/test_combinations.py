"""Options combine freely, and every tool takes the result."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsv as sv
from jaxsv.families.registry import look_up
from jaxsv.families.returns import grid
from jaxsv.families.returns.methods import METHODS
from jaxsv.inputs.arguments import NO_INPUTS, Inputs

VALUES = {"mu": -9.0, "phi": 0.95, "sigma": 0.25, "rho": -0.4, "nu": 6.0, "tau": 0.5, "ar": 0.3}
VALUES |= {"outlier_prob": 0.1, "outlier_precision": 0.2, "intercept": 0.001, "ma": 0.3}
VALUES |= {"jump_prob": 0.02, "jump_mean": -0.02, "jump_sd": 0.05, "jump_slope": 0.0}
VALUES |= {"vol_jump_mean": 0.5}
BETAS = {"sd": 0.2, "variance": 10.0, "log_variance": 0.0002}


def random_model(seed):
    rng = np.random.default_rng(seed)
    options = {
        "in_mean": [None, *BETAS],
        "leverage": [False, True],
        "errors": ["normal", "t", "slash", "contaminated", "lognormal"],
        "jumps": [None, "normal", "lognormal", "correlated"],
        "intercept": [False, True],
        "ar": [0, 1, 2],
        "ma": [0, 1, 2],
        "components": [1, 1, 2],
    }
    return sv.Model(**{name: known[rng.integers(len(known))] for name, known in options.items()})


def truth_for(model):
    values, params = VALUES | {"beta": BETAS.get(model.in_mean)}, {}
    for p in model.parameters():
        value = values[p.name] / (1 + (p.entry or 0))
        params[p.name] = value if p.entry is None else [*params.get(p.name, []), value]
    return params


def check_consistent(model):
    """Simulate, fit, filter and forecast, at known parameters."""
    truth = truth_for(model)
    y = sv.simulate(model, truth, 250, seed=1).y
    y[100] = np.nan
    fit = sv.fit(y, model, priors=truth, chains=2, draws=500, warmup=100)
    assert np.isfinite(fit.volatility()).all(axis=None)
    loss = fit.forecast(1).value_at_risk(0.05).item()
    found = sv.filter(np.append(y, -loss), model, truth, method="particle", particles=4000)
    assert stats.kstest(found.pit[:-1].dropna(), "uniform").pvalue > 0.001
    assert found.pit.iloc[-1] == pytest.approx(0.05, abs=0.012)
    assert_allclose(found.volatility.iloc[-2], fit.volatility()["mean"].iloc[-1], rtol=0.06)
    # With every parameter fixed, the evidence is the likelihood: the sampler and filter must agree.
    evidence = fit.log_marginal_likelihood()
    assert evidence.value == pytest.approx(found.log_predictive[:-1].sum(), abs=0.5)
    return fit


@pytest.mark.long
def test_a_random_combination_is_consistent():
    """Each combination compiles for a minute, so tests/long has the other seeds."""
    check_consistent(random_model(1))


@pytest.mark.long
def test_a_planted_jump_is_flagged(returns):
    y = returns.mask(np.arange(250) == 100, -12.0)
    flags = sv.fit(y, sv.Model(errors="t", jumps="normal")).outliers()
    assert flags.index.equals(y.index)
    assert flags["jump_prob"].iloc[100] > 0.5 > 0.05 > flags["jump_prob"].median()
    assert flags["error_scale"].drop(y.index[100]).corr(y.abs()) > 0.5


@pytest.mark.long
def test_a_planted_jump_and_a_planted_outlier_are_told_apart_as_bayes_rule_says(returns):
    """The volatility is held at 1, so each day's flags are known in closed form."""
    nu, prob, mean, sd = 5.0, 0.02, -12.0, 1.0
    truth = {"mu": 0.0, "phi": 0.0, "sigma": 1e-6, "nu": nu}
    truth |= {"jump_prob": prob, "jump_mean": mean, "jump_sd": sd}
    y = returns.to_numpy().copy()
    y[[50, 100, 150]] = 7.0, -12.0, -7.5  # an outlier, a jump, and a day that may be either
    flags = sv.fit(y, sv.Model(errors="t", jumps="normal"), priors=truth).outliers()
    scale = np.geomspace(0.02, 1e4, 400)[:, None]
    prior = scale * stats.invgamma.pdf(scale, nu / 2, scale=nu / 2)
    calm = prior * (1 - prob) * stats.norm.pdf(y, 0, np.sqrt(scale))
    jumped = prior * prob * stats.norm.pdf(y, mean, np.sqrt(scale + sd**2))
    total = (calm + jumped).sum(0)
    assert_allclose(flags["jump_prob"], jumped.sum(0) / total, atol=0.03)
    assert_allclose(flags["error_scale"], (scale * (calm + jumped)).sum(0) / total, rtol=0.1)


OPTIONS = [f'in_mean="{term}"' for term in ("sd", "variance", "log_variance")]
OPTIONS += [f'errors="{dist}"' for dist in ("t", "slash", "contaminated", "lognormal", "johnson")]
OPTIONS += [f'jumps="{dist}"' for dist in ("normal", "lognormal", "correlated")]
OPTIONS += ["leverage=True", "intercept=True", "ar=1", "ma=1", "components=2"]
OPTIONS += ['ma=1,in_mean="sd"', 'leverage=True,errors="t"']


def accepts(method, model, beside=NO_INPUTS):
    try:
        return look_up(model)[0].choose_method(model, method, beside).name == method
    except sv.InputError:
        return False


def test_the_table_of_what_applies_where_is_true():
    text = (Path(__file__).parents[3] / "docs/reference/choosing.md").read_text()
    rows = re.findall(r"^\| .+ \| (.*`.*) \|$", text.split("## What applies where")[1], re.M)
    rows[2] = rows[2].replace("The same", rows[1])
    assert len(rows) == 4
    for options in OPTIONS:
        model = eval(f"sv.Model({options})")
        terms = {*options.split(","), *re.split("[,=]", options)}
        listed = [
            not any(terms >= set(re.findall("`(.+?)`", part)) for part in row.split(", "))
            for row in rows
        ]
        mixtures = {accepts(name, model) for name in ("mixture", "gmh", "gms")}
        classical = [accepts(name, model) for name in ("armh", "block")]
        assert listed == [*mixtures, *classical, grid.applies(model)], options
        assert not accepts("single_move", model), options
    assert not grid.applies(sv.Model(measure_drift=True))
    assert all(accepts(name, sv.Model()) for name in METHODS)
    for model, beside in [
        (sv.Model(), Inputs(measure=1)),
        (sv.Model(seasonality="weekday"), NO_INPUTS),
    ]:
        assert [name for name in METHODS if accepts(name, model, beside)] == ["hmc"]
