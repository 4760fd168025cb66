"""`fit_many`: one model on many series."""

import multiprocessing
import os
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxsv.core.priors.presets import PriorChoice
from jaxsv.core.transport.posterior import Posterior
from jaxsv.errors import ConvergenceWarning, InputError, check_count, check_flag, first_few, warn
from jaxsv.families.density.model import DensityModel
from jaxsv.families.registry import series_kind
from jaxsv.families.returns.model import Model
from jaxsv.families.state_space.model import StateSpaceModel
from jaxsv.families.state_space.trend import TrendModel
from jaxsv.inputs.arrays import split_measures, split_series
from jaxsv.inputs.checks import noting_doubts, warn_of_doubts
from jaxsv.inputs.params import resolve_model
from jaxsv.inputs.problem import Problem
from jaxsv.inputs.settings import Settings, make_settings
from jaxsv.results.batch import Batch
from jaxsv.runner.batches.fused_run import Plan
from jaxsv.runner.batches.jobs import (
    SERIES_PER_CORE,
    Job,
    Task,
    batch_length,
    make_jobs,
    result_bytes,
    run_elsewhere,
    run_here,
)
from jaxsv.runner.chains.run import Run
from jaxsv.runner.hardware import make_hardware
from jaxsv.runner.progress import progress_bar
from jaxsv.runner.sharding import check_agreement
from jaxsv.storage import finished
from jaxsv.storage.checkpoint import describe_run, digest

MOST_RESULT_BYTES = 32 * 2**30


def fit_many(
    Y: Any,
    model: Model | DensityModel | StateSpaceModel | TrendModel | str = "sv",
    *,
    priors: PriorChoice = "default",
    method: str = "auto",
    chains: int = 4,
    draws: int = 1000,
    warmup: int | None = None,
    seed: Any = 0,
    X: Any = None,
    Z: Any = None,
    measure: Any = None,
    zeros: str = "auto",
    check: bool = True,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    chunk_size: int | None = None,
    memory: int = 2**30,
    executor: Any = None,
    devices: Any = None,
    vectorize: bool | None = None,
    parallel_time: bool | None = None,
    dtype: Any = "float64",
) -> Batch:
    """Fit one model to each of many series, separately.

    A series' draws depend on its values and the seed, and not on the other series or the chunks.
    A series that cannot be fitted is flagged in the summary, and the rest go on.

    Args:
        Y: A DataFrame with a column for each series, a list or dictionary of series of any
            lengths, or an array (series, time). An array has its series in rows here, whereas the
            panel that `sv.fit` takes is (time, series).
        model: A model of one series, or a short name.
        X, Z: Regressors that all series share.
        measure: A measure for each series, in any of the forms of `Y`.
        checkpoint: A folder for finished chunks. The same call then resumes from them.
        chunk_size: The number of series in a chunk. By default it follows from `memory`.
        memory: The bytes that the work on one chunk may take. The results come on top of that, and
            may take up to 32 GiB.
        executor: A `concurrent.futures` executor or a Dask client, to run the chunks.
        devices: JAX devices to shard the series over. The default is all devices, even those of
            other processes, unless `jax.default_device` names one.
        priors, method, chains, draws, warmup, seed, zeros, check, progress: As for `sv.fit`.
        vectorize, parallel_time, dtype: As for `sv.fit`.

    Returns:
        A `Batch`, which holds the fit of each series.

    Raises:
        InputError: If an argument cannot be used, or no series can be fitted.

    Example:
        >>> series = sv.simulate("sv", {"mu": 0, "phi": 0.9, "sigma": 0.4}, 250, size=3).y
        >>> sv.fit_many(series, "sv", chains=2).draws["phi"].shape
        (3, 2, 1000)
    """
    kind = series_kind(model)
    method = kind.method(model, method, X, Z, measure)
    executor = _check_executor(executor, devices)
    if devices is None and executor is None and jax.default_device.value is None:
        devices = jax.devices()
    single = method in kind.single_precision
    hardware = make_hardware(single, devices, vectorize, parallel_time, dtype)
    settings = make_settings(method, chains, draws, warmup, seed, hardware)
    width = 0 if chunk_size is None else check_count("chunk_size", chunk_size, 1)
    memory = int(memory) if isinstance(memory, float) and memory % 1 == 0 else memory
    memory = check_count("memory", memory, 1)
    progress = None if progress is None else check_flag("progress", progress)
    names, series = split_series(Y)

    resolved = resolve_model(model, X)

    def prepare(y: Any, own: Any) -> Problem:
        problem = kind.problem(y, resolved, priors, check, X, Z, own, zeros)
        hardware.suit(problem.posterior, 1)
        return problem

    pairs = zip(series, split_measures(measure, names), strict=True)
    outcomes, doubts = map(list, zip(*(_attempt(prepare, *pair) for pair in pairs), strict=True))
    if not any(isinstance(outcome, Problem) for outcome in outcomes):
        hint = " An array must be (series, time)." if len(getattr(Y, "shape", ())) == 2 else ""
        raise InputError(f"None of the {len(names):,} series can be fitted.{hint} {outcomes[0]}")
    warn_of_doubts(dict(zip(names, doubts, strict=True)))
    study = Study(
        outcomes, settings, None if checkpoint is None else finished.open_folder(checkpoint)
    )
    study.run(width, memory, executor, progress)
    batch = Batch(names, study.outcomes, doubts, study.timings)
    if batch.problems:
        count = f"{len(batch.problems):,} of {len(batch):,} series"
        warn(f"{count} are flagged in summary():\n{first_few(batch.problems)}", ConvergenceWarning)
    return batch


def _attempt(prepare: Callable[..., Problem], *data: Any) -> tuple[Problem | str, str]:
    """The problem or why there is none, and any doubts about the data."""
    with noting_doubts() as doubts:
        try:
            outcome: Problem | str = prepare(*data)
        except InputError as error:
            outcome = str(error)
    return outcome, " ".join(doubts)


def _structure(posterior: Posterior) -> tuple:
    """What series of one padded length must have in common, to share a program."""
    first_state = jax.tree.map(np.shape, posterior.data.first_state)
    return posterior.model, posterior.prior.layout, first_state


def _check_executor(executor: Any, devices: Any) -> Any:
    if executor is None:
        return None
    if devices is not None:
        raise InputError("An executor's workers use their own devices. Leave out devices=.")
    if hasattr(executor, "get_executor"):  # a Dask client
        return executor.get_executor(pure=False)
    if not callable(getattr(executor, "submit", None)):
        raise InputError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}."
        )
    context = getattr(executor, "_mp_context", multiprocessing)
    if isinstance(executor, ProcessPoolExecutor) and context.get_start_method() == "fork":
        raise InputError(
            "JAX hangs in a forked process. Make the executor with "
            "mp_context=multiprocessing.get_context('spawn')."
        )
    return executor


class Study:
    """Takes each series from a `Problem` to a `Fit`, or to the reason why it has none."""

    def __init__(self, outcomes: list, settings: Settings, folder: Path | None) -> None:
        self.outcomes, self.timings = list(outcomes), {"compile": 0.0, "sample": 0.0}
        self._folder, self._common = folder, settings
        self._plan = Plan(*settings[1:4], settings.hardware.vectorized)
        self._waiting = {i: p for i, p in enumerate(outcomes) if isinstance(p, Problem)}
        need = sum(result_bytes(p.posterior, self._plan) for p in self._waiting.values())
        if need > MOST_RESULT_BYTES:
            raise InputError(
                f"The results would take more than {MOST_RESULT_BYTES // 2**30} GiB. Lower draws "
                f"or chains, or fit the series in several calls, which gives the same draws."
            )
        self._settings, self._digests = {}, {}
        for number, problem in self._waiting.items():
            description = describe_run(problem, settings)
            stream = int(description["series"][0][:8], 16), int(description["series"][0][8:16], 16)
            self._settings[number] = settings._replace(seed=(*settings.seed, *stream))
            self._digests[number] = digest(description)

    def run(self, width: int, memory: int, executor: Any, progress: bool | None) -> None:
        """Fit all that the folder does not hold."""
        began, total, hardware = time.perf_counter(), len(self._waiting), self._common.hardware
        if self._folder is not None:
            found = finished.read_chunks(self._folder, set(self._digests.values()))
            self._take({i: found[key] for i, key in self._digests.items() if key in found})
        check_agreement(hardware, digest([width, memory, *map(self._digests.get, self._waiting)]))
        tasks = {
            i: Task(
                self._settings[i].seed, batch_length(len(p.y)), p.padded, _structure(p.posterior)
            )
            for i, p in self._waiting.items()
        }
        width = width or (SERIES_PER_CORE if executor else 0)
        everything = Job(self._common.method, self._plan, hardware, width, tasks)
        jobs, errors = make_jobs(everything, memory), []
        with progress_bar(total, "Fitting", progress) as bar:
            bar.update(total - len(tasks))
            chunks: Any = run_here(jobs, bar, self.timings)
            for chunk in run_elsewhere(jobs, bar, executor) if executor else chunks:
                errors += self._take(chunk)
                runs = {self._digests[i]: r for i, r in chunk.items() if isinstance(r, Run)}
                if runs and self._folder and not (hardware.distributed and jax.process_index()):
                    finished.write_chunk(self._folder, runs)
        if len(errors) == total:
            raise errors[0]
        self.timings["sample"] = time.perf_counter() - began - self.timings["compile"]

    def _take(self, chunk: Mapping[int, Run | BaseException]) -> list[BaseException]:
        for number, result in chunk.items():
            problem = self._waiting.pop(number)
            if isinstance(result, Run):
                self.outcomes[number] = series_kind(problem.model).result(
                    problem, self._settings[number], problem.trimmed(result)
                )
            else:
                self.outcomes[number] = f"Its chunk failed with {result!r}. Run it again."
        return [result for result in chunk.values() if not isinstance(result, Run)]
