"""The file in which a long run keeps its progress. Only the release that wrote it reads it."""

import hashlib
import json
import time
import zipfile
from typing import Any, NoReturn, Self

import jax
import numpy as np

from jaxsv._atomic import as_path, check_writable, replacing
from jaxsv._types import HostArray
from jaxsv._version import __version__
from jaxsv.errors import InputError, warn
from jaxsv.inputs.problem import Problem
from jaxsv.inputs.settings import Settings
from jaxsv.runner.chains.packing import Packed
from jaxsv.runner.chains.snapshots import PendingSnapshot, Snapshot
from jaxsv.storage.prior_codec import PROBES, encode_priors

INTERVAL, LARGEST_SHARE = 30.0, 0.1
"""The seconds between writes, and the share of a run's time that they may take."""
HEADER = "jaxsv_checkpoint"
REMEDY = "It was left as it is. Choose another path for checkpoint=, or delete it to start afresh."


def digest(description: object) -> str:
    """Hash JSON values to a hexadecimal name."""
    return hashlib.sha256(json.dumps(description).encode()).hexdigest()


def describe_run(problem: Problem, settings: Settings) -> dict[str, Any]:
    """List all that the draws depend on, as JSON values under the words that a refusal uses."""

    def contents(*arrays: HostArray) -> list[str]:
        # Missing values come in more than one pattern of bits.
        plain = (np.nan_to_num(array, nan=np.inf) for array in arrays)
        return [hashlib.sha256(array.tobytes()).hexdigest() for array in plain]

    measure = [] if problem.measure is None else [problem.measure]
    points: dict[str, HostArray] = {}
    if "joint" in problem.priors:
        prior = problem.posterior.prior
        positions = np.random.default_rng(0).normal(size=(PROBES, len(prior.layout)))
        with jax.enable_x64(True):
            points = prior.by_name(np.asarray(jax.lax.map(prior.to_values, positions)[0]))
    return {
        "release of jaxsv or JAX": [__version__, jax.__version__],
        "series": contents(problem.y.to_numpy()),
        "treatment of zeros or gaps": contents(*(1.0 * x for x in problem.zero_returns)),
        "set of regressors": contents(*problem.regressors.arrays(), *measure),
        "model": problem.model.digest,
        "set of priors": encode_priors(problem.priors, points),
        "method": settings.method.name,
        "number of chains": settings.chains,
        "number of draws": settings.draws,
        "length of warm-up": settings.warmup,
        "seed": list(settings.seed),
        "precision": settings.hardware.dtype,
    }


class Checkpoint:
    """A `Checkpointer` on disk. Leaving its `with` block in any way writes the last whole round."""

    def __init__(self, path: Any, problem: Problem, settings: Settings) -> None:
        self._path, self._run = as_path("checkpoint", path), describe_run(problem, settings)
        check_writable(self._path)
        self.snapshot = self._read(with_draws=True)
        self._unwritten: PendingSnapshot | None = None
        self._due = time.monotonic() + INTERVAL

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._write()

    def note(self, mark: PendingSnapshot) -> None:
        self._unwritten = mark
        if (began := time.monotonic()) >= self._due:
            self._write()
            self._due = began + max(INTERVAL, (time.monotonic() - began) / LARGEST_SHARE)

    def refuse(self, difference: str = "release of jaxsv") -> NoReturn:
        raise InputError(
            f"{self._path} is the checkpoint of a run with another {difference}. {REMEDY}"
        )

    def _read(self, with_draws: bool) -> Snapshot | None:
        """Refuse any file but this run's checkpoint, and give its snapshot if `with_draws`."""
        if not self._path.exists():
            return None
        try:
            with zipfile.ZipFile(self._path) as archive:

                def array(name: str) -> HostArray:
                    with archive.open(f"{name}.npy") as member:
                        return np.lib.format.read_array(member, allow_pickle=False)

                header = json.loads(array(HEADER).tobytes())
                for aspect, value in self._run.items():
                    if header["run"].get(aspect) != value:
                        self.refuse(aspect)
                if not with_draws:
                    return None
                parts = {
                    name: Packed(signature, [array(f"{name}_{i}") for i in range(count)])
                    for name, (signature, count) in header["parts"].items()
                }
                return Snapshot(header["iteration"], **parts)
        except InputError:
            raise
        except Exception as error:  # a file of unknown content can fail in any way
            raise InputError(
                f"{self._path} is not a checkpoint, or is damaged. {REMEDY}"
            ) from error

    def _write(self) -> None:
        if self._unwritten is None:
            return
        iteration, chains, draws = self._unwritten.take()
        parts = {"chains": chains, "draws": draws}
        listed = {name: [part.signature, len(part.leaves)] for name, part in parts.items()}
        header = json.dumps({"run": self._run, "iteration": iteration, "parts": listed})
        arrays: dict[str, Any] = {HEADER: np.frombuffer(header.encode(), np.uint8)}
        for name, part in parts.items():
            arrays |= {f"{name}_{i}": leaf for i, leaf in enumerate(part.leaves)}
        try:
            self._read(with_draws=False)  # another run may have taken the path since this one began
            with replacing(self._path) as stream:
                np.savez(stream, **arrays)
        except (InputError, OSError) as error:  # the draws matter more than their checkpoint
            warn(f"The checkpoint {self._path} was not written: {error}", UserWarning)
        self._unwritten = None
