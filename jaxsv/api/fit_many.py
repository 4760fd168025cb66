"""`fit_many`: one model on many series."""

import multiprocessing
import os
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any

import jax

from jaxsv.api._study import Study
from jaxsv.core.model import AnyModel
from jaxsv.core.presets import PriorChoice
from jaxsv.errors import ConvergenceWarning, InputError, check_count, check_flag, first_few, warn
from jaxsv.families.base import SeriesFamily
from jaxsv.families.registry import look_up
from jaxsv.inputs.arguments import make_inputs
from jaxsv.inputs.arrays import split_measures, split_series
from jaxsv.inputs.checks import holding_data_warnings, warn_of_series
from jaxsv.inputs.problem import Problem
from jaxsv.inputs.settings import make_settings
from jaxsv.results.batch import Batch
from jaxsv.runner.hardware import make_hardware
from jaxsv.storage import finished


def fit_many(
    Y: Any,
    model: AnyModel | str = "sv",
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
        model: Any model or short name. For a model of several series, `Y` is a list or dictionary
            of panels, or an array (panel, time, series), and each panel is a chunk by itself.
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
    family, model = look_up(model, inputs := make_inputs(X, Z, measure, zeros, check))
    sampler = family.choose_method(model, method, inputs)
    executor = _check_executor(executor, devices)
    if devices is None and executor is None and jax.default_device.value is None:
        devices = jax.devices()
    hardware = make_hardware(sampler.single_precision, devices, vectorize, parallel_time, dtype)
    settings = make_settings(sampler, chains, draws, warmup, seed, hardware)
    width = 0 if chunk_size is None else check_count("chunk_size", chunk_size, 1)
    memory = int(memory) if isinstance(memory, float) and memory % 1 == 0 else memory
    memory = check_count("memory", memory, 1)
    progress = None if progress is None else check_flag("progress", progress)
    names, series = split_series(Y)

    with jax.enable_x64(True):
        resolved = family.resolve(model, inputs.columns)

    outcomes: list[Problem | str] = []
    data_warnings = []
    for y, its_measure in zip(series, split_measures(measure, names), strict=True):
        with holding_data_warnings() as messages:
            try:
                problem = family.prepare(y, resolved, priors, inputs._replace(measure=its_measure))
                hardware.configure(problem.posterior)
                outcomes.append(problem)
            except InputError as error:
                outcomes.append(str(error))
        data_warnings.append(" ".join(messages))
    if not any(isinstance(outcome, Problem) for outcome in outcomes):
        hint = " An array must be (series, time)." if len(getattr(Y, "shape", ())) == 2 else ""
        if hint and not isinstance(family, SeriesFamily):
            raise InputError(
                f"Y is one panel. Pass a list of panels for {model.label}, or use sv.fit."
            )
        raise InputError(f"None of the {len(names):,} series can be fitted.{hint} {outcomes[0]}")
    warn_of_series(dict(zip(names, data_warnings, strict=True)))
    folder = None if checkpoint is None else finished.open_folder(checkpoint)
    study = Study(family.fit, outcomes, settings, folder)
    try:
        study.run(width, memory, executor, progress)
    except KeyboardInterrupt as interrupt:
        kept = f"{study.saved:,} of {len(names):,} fits are in {folder}. Repeat the call to go on."
        interrupt.add_note(kept if folder else "No fit was kept. Pass checkpoint= to keep them.")
        raise
    batch = Batch(names, study.outcomes, data_warnings, study.timings)
    if batch.problems:
        count = f"{len(batch.problems):,} of {len(batch):,} series"
        warn(f"{count} are flagged in summary():\n{first_few(batch.problems)}", ConvergenceWarning)
    return batch


def _check_executor(executor: Any, devices: Any) -> Executor | None:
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
