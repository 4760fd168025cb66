"""How well a fit explains its data. Each answer is computed once and kept."""

import math
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd
import scipy

from jaxsv._types import HostArray
from jaxsv.analysis.evidence import bridge, criteria, likelihood
from jaxsv.analysis.evidence.estimates import Criterion, Estimate
from jaxsv.analysis.evidence.optimum import maximise
from jaxsv.analysis.forecast.reshaping import DAYS
from jaxsv.core.data import make_data, padded_length
from jaxsv.core.dynamics import filters_of, particle_filter
from jaxsv.core.transport.hmc import HMC
from jaxsv.core.transport.posterior import Posterior
from jaxsv.errors import ConvergenceWarning, InputError, check_choice, check_count, warn
from jaxsv.families.returns import chib
from jaxsv.families.returns.methods import MIXTURES
from jaxsv.families.returns.model import error_dist
from jaxsv.families.returns.outliers import mean_scale_and_jump
from jaxsv.inputs.problem import Problem, approximation
from jaxsv.runner.chains.packing import Packed, unpack
from jaxsv.runner.chains.run import Run
from jaxsv.runner.compiling.programs import cached_jit, trace
from jaxsv.runner.seeds import Seed, make_key

BRIDGE, CHIB, DEVIANCE, RESIDUALS, SHAPE = range(20, 25)  # random streams
FEWEST_DRAWS, LARGEST_SE = 100, 1.0
SHAPE_PARTICLES = 256
"""A shape averages over many days, so far fewer particles serve than for the residuals."""
_filter_for_shape = cached_jit(2, "tuned")(particle_filter)


class Assessment:
    """The marginal likelihood, information criteria and residuals of one run."""

    def __init__(self, problem: Problem, run: Run, method: str, seed: Seed) -> None:
        self._problem, self._run, self._method, self._seed = problem, run, method, seed
        self._posterior = problem.posterior
        self._by_particles: dict[int, Estimate] = {}

    def log_marginal_likelihood(self, method: str, particles: int | None) -> Estimate:
        method = check_choice("method", method, ("auto", "chib"))
        if particles is not None and method != "chib":
            raise InputError("Only method='chib' uses particles. Pass that too, or leave them out.")
        particles = (
            likelihood.PARTICLES if particles is None else check_count("particles", particles, 2)
        )
        self._problem.require_prior()
        if "joint" in self._problem.priors:
            warn(
                "The 'joint' prior term is not normalised, so this marginal likelihood is off by "
                "the log of its prior mean. Include that constant in the term to compare models.",
                UserWarning,
            )
        estimate = self._bridge if method == "auto" else self._chib(particles)
        if not estimate.se < LARGEST_SE:
            remedy = "Raise draws, and check the fit" if method == "auto" else "Use method='auto'"
            warn(f"The log marginal likelihood is only {estimate!r}. {remedy}.", ConvergenceWarning)
        return estimate

    @cached_property
    def _bridge(self) -> Estimate:
        run, seed = self._run, (*self._seed, BRIDGE)
        own = self._method == "hmc" and run.records.origin.state.shape[1] >= FEWEST_DRAWS
        tuning = self._tuning() if own else None
        top = None if tuning is None else np.asarray(run.records.stats["log_ratio"])
        return bridge.log_marginal_likelihood(self._problem.runnable, seed, tuning, top)

    def _tuning(self) -> Any:
        """The run's tuning. One from a file counts only if this release's HMC has the like."""
        if not isinstance(self._run.tuning, Packed):
            return self._run.tuning
        with jax.enable_x64(True):
            shapes = trace(HMC.prepare, (), make_key(()), self._problem.runnable).shapes
        return unpack(self._run.tuning, shapes)

    def _chib(self, particles: int) -> Estimate:
        if particles not in self._by_particles:
            self._by_particles[particles] = chib.log_marginal_likelihood(
                self._posterior, (*self._seed, CHIB), self._run, self._chib_ratio, particles
            )
        return self._by_particles[particles]

    @cached_property
    def _chib_ratio(self) -> Estimate:
        if math.prod(self._run.paths.kept.shape[:2]) < FEWEST_DRAWS:
            raise InputError("method='chib' needs 100 whole paths. Raise draws, or use 'auto'.")
        return chib.log_prior_over_posterior(
            self._posterior,
            self._unpadded,
            (*self._seed, CHIB),
            self._run,
            self._method in MIXTURES,
        )

    @cached_property
    def dic(self) -> Criterion:
        return criteria.dic(*self._log_likelihoods)

    @cached_property
    def conditional_dic(self) -> Criterion:
        return criteria.conditional_dic(self._unpadded, *self._kept())

    @cached_property
    def dic_given_scales(self) -> Criterion:
        if self._problem.model.jumps:
            raise InputError("conditional='scales' is for models with no jumps. Pass True instead.")
        if error_dist(self._problem.model).unscaled:
            return self.conditional_dic
        return criteria.conditional_dic(self._unpadded, *self._kept(), scales=True)

    @cached_property
    def outliers(self) -> pd.DataFrame:
        scale, jump = mean_scale_and_jump(self._unpadded, *self._kept())
        return pd.DataFrame({"error_scale": scale, "jump_prob": jump}, self._problem.y.index)

    @cached_property
    def bpic(self) -> Criterion:
        self._problem.require_prior()
        if not filters_of(self._problem.model).has_grid(self._problem.model):
            return criteria.large_sample_bpic(*self._filtered_draws, self._mean_log_likelihood)
        mode = maximise(self._posterior, approximation(self._posterior), with_prior=True)
        if not mode.converged:
            raise InputError(
                "BPIC needs a posterior mode inside the parameters' range, and none was found. "
                "Use fit.dic(), or a simpler model."
            )
        return criteria.bpic(self._posterior, self._values(), self._mean_log_likelihood, mode)

    def daily_scores(self, thin: int) -> HostArray:
        scores = criteria.daily_scores(self._posterior, (*self._seed, DEVIANCE), self._values(thin))
        return scores.reshape(len(self._run.records.position), -1, scores.shape[-1])

    def residuals(self) -> pd.Series:
        model = self._problem.model
        data = self._posterior.data
        key = make_key(self._seed, RESIDUALS)
        params = self._posterior.prior.by_name(self._values().mean(0))
        filtered = likelihood.best_filter(key, model, params, data, by_day=True)[0]
        pit = np.clip(likelihood.unpad(filtered, data)[1], 1e-16, 1 - 1e-16)
        return pd.Series(scipy.special.ndtri(pit), self._problem.y.index, name="residual")

    @cached_property
    def pit_for_shape(self) -> HostArray | None:
        """The probability integral transforms that a forecast's shape is fitted to, if it has one.

        They are those of the latest days, at the posterior mean. The filter starts any drift from
        zero, so its value on the first of them moves into the parameters. That takes a kept path,
        and a fit with none is filtered from its start.
        """
        problem, paths = self._problem, self._run.paths.kept
        if problem.measure is None:
            return None
        span = slice(max(len(problem.y) - DAYS, 0) if paths.size else 0, None)
        params = self._posterior.prior.by_name(self._values().mean(0))
        if problem.model.measure_drift and span.start:
            drift = paths[:, :, -1, span.start].mean(dtype=float)
            params |= {"mu": params["mu"] + drift, "measure_bias": params["measure_bias"] - drift}
        values = problem.y.to_numpy()[span]
        data = make_data(
            values,
            problem.model.ar,
            max(padded_length(len(values)), padded_length(DAYS)),  # one program serves all lengths
            problem.zero_returns.rows(span),
            problem.regressors.rows(span).arrays(),
            problem.measure[span],
        )
        with jax.enable_x64(True):
            key = make_key(self._seed, SHAPE)
            filtered = _filter_for_shape(problem.model, SHAPE_PARTICLES, key, params, data)
        return likelihood.unpad(filtered, data)[1]

    @cached_property
    def _log_likelihoods(self) -> tuple[Estimate, float]:
        return criteria.mean_log_likelihood(*self._filtered_draws)

    @property
    def _mean_log_likelihood(self) -> Estimate:
        return self._log_likelihoods[0]

    @property
    def _filtered_draws(self) -> tuple[Posterior, Seed, HostArray, HostArray]:
        positions = np.concatenate(self._run.records.position)
        return self._posterior, (*self._seed, DEVIANCE), self._values(), positions

    @property
    def _unpadded(self) -> Posterior:
        return self._problem.padded(len(self._problem.y))

    def _kept(self) -> tuple[HostArray, HostArray]:
        """The draws that have a whole path, and those paths."""
        return self._values(self._run.paths.thin), np.concatenate(self._run.paths.kept)

    def _values(self, thin: int = 1) -> HostArray:
        """The draws as (draw, scalar)."""
        return np.concatenate(self._posterior.prior.by_scalar(self._run.records.params)[:, ::thin])
