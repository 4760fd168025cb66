"""What a panel's fit says of itself: the quantities that must converge, and what it misses."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from jaxsv._types import HostArray
from jaxsv.core.scalars import entry_label
from jaxsv.errors import MOST_NAMED, advise, spell
from jaxsv.families.factor import identification as factors
from jaxsv.families.factor.checks import most_factors
from jaxsv.families.factor.model import DayDistribution, day_distribution
from jaxsv.families.factor.problem import PanelProblem
from jaxsv.runner.chains.run import Run

WEAK_SHARE, LEAST_STEADY_NU = 0.05, 2.1
LEAST_LAGGED, FALSE_ALARMS = 0.2, 0.001
"""A lagged correlation counts if it is this large, and this unlikely by chance among all pairs."""


def typical_days(run: Run) -> DayDistribution:
    """Return the distribution of y as (time, ...), with h and parameters at their means."""
    means = {name: np.mean(rows, (0, 1)) for name, rows in run.records.params.items()}
    return day_distribution(means, run.paths.h_mean.T)


def net_values(problem: PanelProblem, run: Run) -> HostArray:
    """Return y as (time, series), less the part of any X at the posterior mean."""
    if (coef := run.records.params.get("coef")) is None:
        return problem.y.to_numpy()
    return problem.y.to_numpy() - problem.X @ np.mean(coef, (0, 1)).T


def judged(problem: PanelProblem, run: Run) -> dict[str, HostArray]:
    """Return the draws that must converge, by label. Free factors' own scalars need not."""
    params: Any = run.records.params
    scalars = filter(problem.is_identified, problem.scalars)
    by_label = {x.label: x.select(params) for x in scalars}
    if "loading_sd" in params:
        ahead = day_distribution(params, np.asarray(run.records.origin.state))
        for name, draws in factors.identified(ahead, problem.scales).items():
            by_label |= {entry_label(name, str(x)): draws[..., i] for i, x in enumerate(problem.y)}
    return by_label


def overview(table: pd.DataFrame) -> pd.DataFrame:
    """Reduce a summary to one row for each parameter, whatever the number of its entries."""
    groups = table.assign(ess=table[["ess_bulk", "ess_tail"]].min(axis=1)).groupby(
        table.index.str.partition("[").get_level_values(0), sort=False
    )
    means = {"lowest": ("mean", "min"), "median": ("mean", "median"), "highest": ("mean", "max")}
    return groups.agg(entries=("mean", "size"), **means, ess=("ess", "min"), r_hat=("r_hat", "max"))


def weak_leaders(problem: PanelProblem, run: Run) -> list[str]:
    """Return a message for each factor that explains little of its leader."""
    messages, (_, sd, exposure) = [], typical_days(run)
    shares = (exposure**2 / (sd**2 + (exposure**2).sum(-1))[..., None]).mean(0)
    for factor, leader, column in zip(problem.factors, problem.leaders, shares.T, strict=False):
        if column[leader] < WEAK_SHARE:
            others = np.where(np.isin(range(len(column)), problem.leaders), 0, column)
            better = f"Name another in leaders=, such as {problem.y.columns[others.argmax()]!r}"
            remedy = better if others.max() > WEAK_SHARE else "Use fewer factors"
            messages.append(
                f"{problem.y.columns[leader]!r} leads {factor}, which explains only "
                f"{column[leader]:.1%} of its variance, so that factor's size and sign are "
                f"poorly identified. {remedy}, or pass leaders=False."
            )
    return messages


def unstable_variances(problem: PanelProblem, run: Run) -> list[str]:
    """Return a message if some `nu` comes so near 2 that a few draws decide a mean variance."""
    if (nu := run.records.params.get("nu")) is None:
        return []
    near = ((nu < LEAST_STEADY_NU).mean((0, 1)) > 0.01) & (np.ptp(nu, (0, 1)) > 0)
    names = ", ".join(repr(name) for name in problem.paths[: len(near)][near][:MOST_NAMED])
    message = (
        f"nu comes near 2 for {near.sum():,} path(s), such as {names}. The variance of t errors is "
        f"infinite there, so covariances and correlations are unreliable. Give nu a prior that "
        f"stays above 2.5, as the default does."
    )
    return [message] if near.any() else []


def correlated_residuals(problem: PanelProblem, run: Run) -> list[str]:
    """Return a message if the factors leave some pairs correlated."""
    values, names = np.nan_to_num(net_values(problem, run)), problem.y.columns
    seen = np.asarray(problem.posterior.data.observed).T[: len(values)]
    if not (gaps := factors.correlation_gaps(values, seen, typical_days(run))):
        return []
    worst = "; ".join(
        f"{names[i]!r} and {names[j]!r} have {data:.2f} in the data and {model:.2f} in the fit"
        for i, j, data, model in gaps[:MOST_NAMED]
    )
    count, most = len(problem.factors), most_factors(len(names))
    remedy = f"Use more factors, such as {spell('factors', min(count + max(count // 2, 2), most))}"
    remedy += ", with leaders=False" * bool(problem.leaders)
    remedy = remedy if count < most else "Add series, to allow more factors"
    return [
        f"The residuals of {len(gaps):,} pair(s) are still correlated, so the risk of holding such "
        f"a pair is misjudged: {worst}. {remedy}."
    ]


def lagged_pairs(values: HostArray, names: pd.Index) -> list[str]:
    """Return a message if some series follows another by a day. The values are (time, series).

    Ranks keep a few wild days from deciding. Each pair's standard error comes from its own
    products, so it allows for volatilities that move together.
    """
    ranks, seen = pd.DataFrame(values).rank(), np.isfinite(values).astype(float)
    scores = np.nan_to_num((ranks - ranks.mean()) / ranks.std())
    today, before = scores[1:].T, scores[:-1]
    sums, sizes = today @ before, (today**2 @ seen[:-1]) * (seen[1:].T @ before**2)
    lagged = sums / np.sqrt(np.maximum(sizes, 1e-12))
    limit = -scipy.special.ndtri(FALSE_ALARMS / 2 / len(names) ** 2)
    clear = (sums**2 > limit**2 * (today**2 @ before**2)) & (np.abs(lagged) > LEAST_LAGGED)
    np.fill_diagonal(clear, False)
    if not clear.any():
        return []
    follower, leader = np.unravel_index(np.abs(lagged * clear).argmax(), lagged.shape)
    others = f", and {clear.sum() - 1:,} other pair(s) are alike" * bool(clear.sum() > 1)
    model = advise('sv.VARModel(1, intercept=False, correlation="dynamic")', "--model var")
    return [
        f"{names[follower]!r} follows {names[leader]!r} by a day, as when its market closes "
        f"earlier: their lagged rank correlation is {lagged[follower, leader]:.2f}{others}. A "
        f"factor model has no lags, so it misjudges the risk of holding both, and risk beyond one "
        f"day. Use {model}, which takes up to 30 series."
    ]
