"""Whether a run can be trusted, and what to change if not."""

from collections.abc import Mapping

import pandas as pd

from jaxsv._types import HostArray
from jaxsv.analysis.diagnostics import FEWEST_DRAWS, longest_stall

HIGHEST_R_HAT = 1.01
ESS_PER_CHAIN, ENOUGH_ESS = 100, 400
LONGEST_STALL = 200
MOST_NAMED = 10


def _named(names: pd.Index) -> str:
    return ", ".join(names[:MOST_NAMED]) + f" and {len(names) - MOST_NAMED} more" * (
        len(names) > MOST_NAMED
    )


def find_problems(
    table: pd.DataFrame, stats: Mapping[str, HostArray], last_state: HostArray, method: str
) -> list[str]:
    """A sentence or two for each problem. `table` summarises the free parameters.

    `last_state` is any (chain, draw) function of the path: it shows whether a chain moves.
    """
    chains, draws = last_state.shape
    if draws < FEWEST_DRAWS:
        return [f"{draws} draw(s) a chain are too few to judge convergence. Use draws=1000."]
    other = "" if method == "hmc" else ", or use method='hmc', which mixes far better"
    problems = []
    if (stall := longest_stall(last_state)) >= min(LONGEST_STALL, max(draws // 2, 20)):
        problems.append(
            f"A chain was stuck for {stall} draws in a row. Raise warmup, look for outliers in y "
            f"and for priors that conflict with it{other}."
        )
    if divergences := int(stats["diverging"].sum()) if "diverging" in stats else 0:
        problems.append(
            f"{divergences} of {chains * draws} trajectories diverged, so part of the posterior "
            f"may be missed. Raise warmup, look for outliers in y, or tighten the priors."
        )
    if (high := table["r_hat"] > HIGHEST_R_HAT).any():
        problems.append(
            f"R-hat is above {HIGHEST_R_HAT} for {_named(table.index[high])} (up to "
            f"{table['r_hat'].max():.3f}): the chains disagree. Raise draws and warmup{other}."
        )
    wanted = min(ESS_PER_CHAIN * chains, ENOUGH_ESS)
    ess = table[["ess_bulk", "ess_tail"]].min(axis=1).fillna(1.0)
    if (low := ess < wanted).any():
        enough = 100 * round(2 * draws * wanted / ess.min() / 100 + 0.5)
        problems.append(
            f"The effective sample size is below {wanted} for {_named(table.index[low])} "
            f"(down to {ess.min():.0f}). Use about draws={enough}{other}."
        )
    return problems
