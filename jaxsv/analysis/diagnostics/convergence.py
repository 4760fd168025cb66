"""Whether a run can be trusted, and what to change if not."""

from collections.abc import Callable, Mapping, Sequence

import pandas as pd

from jaxsv._types import HostArray
from jaxsv.analysis.diagnostics.statistics import FEWEST_DRAWS, longest_stall
from jaxsv.errors import spell

HIGHEST_R_HAT = 1.01
ESS_PER_CHAIN, ENOUGH_ESS = 100, 400
LONGEST_STALL, UNMIXED = 200, 8
MOST_NAMED = 10


def named(names: Sequence[str]) -> str:
    """List the first few names, and count the rest."""
    rest = len(names) - MOST_NAMED
    return ", ".join(names[:MOST_NAMED]) + f" and {rest} more" * (rest > 0)


def find_problems(
    table: pd.DataFrame,
    stats: Mapping[str, HostArray],
    last_state: HostArray,
    method: str,
    cause: Callable[[], str] = str,
) -> list[str]:
    """Return a message for each failure to converge. `table` summarises the free parameters.

    `last_state` is any (chain, draw) function of the path: it shows whether a chain moves.
    `cause` is asked only if there is a problem, and its answer comes first.
    """
    chains, draws = last_state.shape
    if draws < FEWEST_DRAWS:
        remedy = f"Use {spell('draws', 1000)}"
        return [f"{draws} draw(s) a chain are too few to judge convergence. {remedy}."]
    other = "" if method == "hmc" else ", or use method='hmc', which mixes far better"
    ess = table[["ess_bulk", "ess_tail"]].min(axis=1).fillna(1.0)
    stuck = (stall := longest_stall(last_state)) >= min(LONGEST_STALL, max(draws // 2, 20))
    # An ESS so near the number of chains counts the chains, and says nothing of a longer run.
    hopeless = stuck or (draws >= LONGEST_STALL and ess.min() < UNMIXED * chains)
    messages = []
    if stuck:
        messages.append(
            f"A chain was stuck for {stall} draws in a row. Raise warmup, look for outliers in y "
            f"and for priors that conflict with it{other}."
        )
    if divergences := int(stats["diverging"].sum()) if "diverging" in stats else 0:
        messages.append(
            f"{divergences} of {chains * draws} trajectories diverged, so part of the posterior "
            f"may be missed. Raise warmup, look for outliers in y, or tighten the priors."
        )
    if (high := table["r_hat"] > HIGHEST_R_HAT).any():
        messages.append(
            f"R-hat is above {HIGHEST_R_HAT} for {named(table.index[high])} (up to "
            f"{table['r_hat'].max():.3f}): the chains disagree."
            + ("" if hopeless else f" Raise draws and warmup{other}.")
        )
    if (low := ess < (wanted := min(ESS_PER_CHAIN * chains, ENOUGH_ESS))).any():
        enough = 100 * round(2 * draws * wanted / ess.min() / 100 + 0.5)
        remedy = f"Use about {spell('draws', enough)}"
        if hopeless:
            remedy = "The chains hardly mix, so more draws may not help. Try a simpler model"
        messages.append(
            f"The effective sample size is below {wanted} for {named(table.index[low])} "
            f"(down to {ess.min():.0f}). {remedy}{other}."
        )
    if messages and method == "hmc" and draws >= LONGEST_STALL and (explanation := cause()):
        messages.insert(0, f"The sampler has not converged. {explanation}")
    return messages
