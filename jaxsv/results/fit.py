"""`Fit`: a fit of one series whose posterior transport HMC can sample, and so has evidence."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import cast

import jax
import numpy as np

from jaxsv._types import HostArray
from jaxsv.analysis.evidence import bridge, criteria
from jaxsv.analysis.evidence.estimates import Criterion, Estimate
from jaxsv.analysis.evidence.optimum import maximise
from jaxsv.core.dynamics import Dynamics
from jaxsv.core.transport.hmc import HMC
from jaxsv.core.transport.posterior import Posterior
from jaxsv.core.transport.records import Tuning
from jaxsv.core.transport.tuning import carry_over
from jaxsv.errors import ConvergenceWarning, InputError, check_choice, warn
from jaxsv.inputs.problem import SeriesProblem
from jaxsv.results.series_fit import DEVIANCE, SeriesFit
from jaxsv.runner.chains.packing import Packed, unpack
from jaxsv.runner.compiling.programs import trace
from jaxsv.runner.seeds import Seed, make_key

BRIDGE = 20  # a random stream
FEWEST_DRAWS, LARGEST_SE = 100, 1.0


class Fit(SeriesFit):
    """The posterior of a model of one series, as `sv.fit` returns it.

    Attributes:
        draws: Each parameter's draws, as (chain, draw) or (chain, draw, entry).
        sample_stats: The sampler's statistics for each draw, as (chain, draw).
        timings: The seconds spent on `"compile"`, `"warmup"` and `"sample"`.

    Example:
        >>> fit = sv.fit(y[:-2], "svml")
        >>> fit.problems
        []
        >>> fit.summary(hdi=0.95), fit.volatility(), fit.residuals()
        >>> fit.log_marginal_likelihood(), fit.dic(), fit.bpic()
        >>> fit.plot("trace", parameters=["phi", "rho"])
        >>> fit.to_arviz(paths=True), fit.to_latex()
        >>> later = fit.update(y[-2:])
        >>> later.forecast(10).value_at_risk(0.01)
        >>> later.save("fit.nc")
    """

    def log_marginal_likelihood(self, method: str = "auto") -> Estimate:
        """Estimate log p(y), with the parameters and the paths integrated out.

        Args:
            method: `"auto"`, which is bridge sampling. A `ReturnsFit` has another.

        Returns:
            An `Estimate`, which is a float with the Monte Carlo standard error `se`.
        """
        check_choice("method", method, ["auto"])
        return self._evidence(lambda: self._bridge, "Raise draws, and check the fit")

    def dic(self) -> Criterion:
        """Compute the deviance information criterion, with the paths integrated out.

        Returns:
            A `Criterion`, where lower is better. Its `penalty` is the effective number of
            parameters.
        """
        return criteria.dic(*self._log_likelihoods)

    def bpic(self) -> Criterion:
        """Compute the Bayesian predictive information criterion of Ando (2007).

        Returns:
            A `Criterion`. Where the grid filter does not apply, its `penalty` is a large-sample
            approximation.
        """
        return self._bpic

    def _evidence(self, estimator: Callable[[], Estimate], remedy: str) -> Estimate:
        """Estimate the log marginal likelihood, and warn of whatever makes it unreliable."""
        self._problem.require_prior()
        if "joint" in self._problem.priors:
            warn(
                "The 'joint' prior term is not normalised, so this marginal likelihood is off by "
                "the log of its prior mean. Include that constant in the term to compare models.",
                UserWarning,
            )
        if not (estimate := estimator()).se < LARGEST_SE:
            warn(f"The log marginal likelihood is only {estimate!r}. {remedy}.", ConvergenceWarning)
        return estimate

    @cached_property
    def _bridge(self) -> Estimate:
        records, seed = self._run.records, (*self._settings.seed, BRIDGE)
        reusable = self.method == "hmc" and records.sizes[1] >= FEWEST_DRAWS
        tuning = self._tuning() if reusable else None
        top = None if tuning is None else np.asarray(records.stats["log_ratio"])
        sampled = cast(Posterior, self._problem.runnable)
        return bridge.log_marginal_likelihood(sampled, seed, tuning, top)

    @property
    def _posterior(self) -> Posterior:
        return cast(Posterior, self._problem.posterior)

    def _tuning(self) -> Tuning | None:
        """Return the run's tuning, or None if a saved one does not match this release's HMC."""
        if not isinstance(self._run.tuning, Packed):
            return self._run.tuning
        with jax.enable_x64(True):
            shapes = trace(HMC.prepare, (), make_key(()), self._problem.runnable).shapes
        return unpack(self._run.tuning, shapes)

    def _retuning(self, problem: SeriesProblem) -> Callable | None:
        if len({jax.tree.structure(x.runnable) for x in (problem, self._problem)}) > 1:
            return None
        return partial(carry_over, self._run.tuning, len(self._problem.y) / len(problem.y))

    @cached_property
    def _bpic(self) -> Criterion:
        self._problem.require_prior()
        dynamics, posterior = self._problem.dynamics, self._posterior
        if dynamics.grid is None:
            return criteria.large_sample_bpic(*self._filtered_draws, self._log_likelihoods[0])
        if not (mode := maximise(dynamics, posterior, with_prior=True)).converged:
            raise InputError(
                "BPIC needs a posterior mode inside the parameters' range, and none was found. "
                "Use fit.dic(), or a simpler model."
            )
        return criteria.bpic(posterior, self._values(), self._log_likelihoods[0], mode)

    @cached_property
    def _log_likelihoods(self) -> tuple[Estimate, float]:
        return criteria.mean_log_likelihood(*self._filtered_draws)

    @property
    def _filtered_draws(self) -> tuple[Dynamics, Posterior, Seed, HostArray, HostArray]:
        problem, seed = self._problem, (*self._settings.seed, DEVIANCE)
        positions = np.concatenate(self._run.records.position)
        return problem.dynamics, self._posterior, seed, self._values(), positions
