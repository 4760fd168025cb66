"""The work of `fit_many`: from many checked problems to their fits."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path

import jax
from tqdm import tqdm

from jaxsv.errors import InputError
from jaxsv.inputs.problem import Problem
from jaxsv.inputs.settings import Settings
from jaxsv.results.sampled import Sampled
from jaxsv.runner.batches.fused_run import Plan
from jaxsv.runner.batches.jobs import (
    SERIES_PER_CORE,
    Job,
    make_jobs,
    result_bytes,
    run_elsewhere,
    run_here,
)
from jaxsv.runner.chains.run import Run
from jaxsv.runner.progress import progress_bar
from jaxsv.runner.sharding import check_agreement
from jaxsv.storage import finished
from jaxsv.storage.checkpoint import describe_run, digest

MOST_RESULT_BYTES = 32 * 2**30


def whole_run(problem: Problem, settings: Settings, retune: Callable | None = None) -> Run:
    """Sample one of many problems. Ctrl-C stops them all, where a lone fit would keep its draws."""
    run = problem.run(settings, False, retune=retune)
    if run.records.sizes[1] < settings.draws:
        raise KeyboardInterrupt
    return run


class Study:
    """The fits of many problems. One that has no fit is given the reason why, as text."""

    def __init__(
        self,
        fit: type[Sampled],
        outcomes: Sequence[Problem | str],
        settings: Settings,
        folder: Path | None,
    ) -> None:
        self.outcomes: list[Sampled | str] = [x if isinstance(x, str) else "" for x in outcomes]
        self.timings = {"compile": 0.0, "sample": 0.0}
        self.saved = 0
        """How many of the runs are in the checkpoint folder."""
        self._fit, self._folder, self._common = fit, folder, settings
        self._plan = Plan(
            chains=settings.chains,
            draws=settings.draws,
            warmup=settings.warmup,
            vectorize=settings.hardware.vectorized,
        )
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

    def run(
        self, width: int, memory: int, executor: Executor | None, progress: bool | None
    ) -> None:
        """Fit every series whose run is not already in the checkpoint folder."""
        began, total, hardware = time.perf_counter(), len(self._waiting), self._common.hardware
        if self._folder is not None:
            stored = finished.read_chunks(self._folder, set(self._digests.values()))
            self._take({i: stored[key] for i, key in self._digests.items() if key in stored})
            self.saved = total - len(self._waiting)
        check_agreement(hardware, digest([width, memory, *map(self._digests.get, self._waiting)]))
        errors = []
        with progress_bar(total, "Fitting", progress) as bar:
            bar.update(total - len(self._waiting))
            for chunk in self._chunks(width, memory, executor, bar):
                runs = {self._digests[i]: r for i, r in chunk.items() if isinstance(r, Run)}
                if runs and self._folder and not (hardware.distributed and jax.process_index()):
                    finished.write_chunk(self._folder, runs)
                self.saved += len(runs)
                errors += self._take(chunk)
        if len(errors) == total:
            raise errors[0]
        self.timings["sample"] = time.perf_counter() - began - self.timings["compile"]

    def _chunks(
        self, width: int, memory: int, executor: Executor | None, bar: tqdm
    ) -> Iterator[Mapping[int, Run | BaseException]]:
        """Yield the runs of the waiting problems, a chunk at a time."""
        waiting, common = dict(self._waiting), self._common
        tasks = {i: problem.task(self._settings[i].seed) for i, problem in waiting.items()}
        width = width or (SERIES_PER_CORE if executor else 0)
        whole = Job(common.method.location, self._plan, common.hardware, width, tasks)
        jobs = make_jobs(whole, memory)
        chunks = (
            run_elsewhere(jobs, bar, executor) if executor else run_here(jobs, bar, self.timings)
        )
        for chunk in chunks:
            yield {i: waiting[i].finished(x) if isinstance(x, Run) else x for i, x in chunk.items()}

    def _take(self, chunk: Mapping[int, Run | BaseException]) -> list[BaseException]:
        for number, result in chunk.items():
            problem = self._waiting.pop(number)
            if isinstance(result, Run):
                fit = self.outcomes[number] = self._fit(problem, self._settings[number], result)
                _ = fit.problems  # which are kept, and found while the next chunk is sampled
            else:
                self.outcomes[number] = f"Its chunk failed with {result!r}. Run it again."
        return [result for result in chunk.values() if not isinstance(result, Run)]
