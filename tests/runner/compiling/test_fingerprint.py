"""The key of a program: it follows all that shapes the program, and foreign code has none."""

import functools
import operator
import runpy
import shutil
import sys
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import pytest

import jaxsv as sv
from jaxsv import _source
from jaxsv.core import state
from jaxsv.core.transport.hmc import HMC
from jaxsv.families.density.model import trace_model
from jaxsv.families.factor.sampler.common import COMMON
from jaxsv.families.factor.sampler.factor import FACTOR
from jaxsv.families.registry import make_problem
from jaxsv.families.returns.mixture.sweep import GMH, GMS, MIXTURE
from jaxsv.families.state_space.traced import traced_form
from jaxsv.families.state_space.trend import TREND_NAMES
from jaxsv.runner.compiling import fingerprint
from tests.custom_models import BASIC, normal

MODULE = """
from dataclasses import dataclass, field

first = lambda: 1
second = lambda: 2
one_line = lambda: 1, lambda: 2

def scaled(factor, shift=0):
    return lambda x, shift=shift: factor * x + shift

def local_class():
    @dataclass(frozen=True)
    class Local: ...
    return Local

@dataclass(frozen=True)
class Dynamics:
    model: object
    label: object = field(default=None, compare=False)

    def advance(self): ...

@dataclass(frozen=True)
class OtherDynamics(Dynamics): ...

class Opaque: ...
"""


class Pair(NamedTuple):
    first: float
    second: float


@dataclass(frozen=True)
class ToyModel:
    digest: str = "for a checkpoint"

    def program_digest(self):
        return self.digest


class Subclass(sv.Model): ...


@functools.wraps(state.stationary_variance)
def disguised(part):
    return 0.0


def key(*signature):
    return fingerprint.fingerprint(signature, jax.devices()[0])


def assert_distinct(*keys):
    assert None not in keys
    assert len(set(keys)) == len(keys)


@pytest.fixture
def package(tmp_path):
    """The names of `MODULE`, as if it were a file of the package."""
    (path := tmp_path / "module.py").write_text(MODULE)
    sys.modules["jaxsv.module"] = module = type(sys)("jaxsv.module")
    exec(compile(MODULE, path, "exec"), vars(module))
    yield module
    del sys.modules["jaxsv.module"]


@pytest.fixture
def tree(tmp_path):
    """A small package beside a copy of `_source.py`."""
    shutil.copy(_source.__file__, tmp_path)
    (tmp_path / "core").mkdir()
    (tmp_path / "core" / "state.py").write_text("POWER = 2")
    return tmp_path


def import_digest(tree):
    return runpy.run_path(str(tree / "_source.py"))["source_digest"]


def test_the_source_is_hashed_before_any_other_module_is_read():
    assert next(name for name in sys.modules if name.startswith("jaxsv.")) == "jaxsv._source"


def test_an_edit_changes_the_digest_of_later_processes_and_withdraws_that_of_earlier_ones(tree):
    before = (earlier := import_digest(tree))()
    (tree / "core" / ".#state.py").write_text("an editor's lock")
    assert earlier() == import_digest(tree)() == before
    (tree / "core" / "state.py").write_text("POWER = 30")
    assert earlier() is None
    edited = (earlier := import_digest(tree))()
    (tree / "core" / "state.py").rename(tree / "core" / "shape.py")
    assert earlier() is None
    assert_distinct(before, edited, import_digest(tree)())


def test_a_package_without_source_files_has_no_digest(tree):
    namespace = {"__file__": str(tree / "package.zip" / "_source.py")}
    exec((tree / "_source.py").read_text(), namespace)
    assert namespace["source_digest"]() is None


def test_the_key_follows_the_source_the_libraries_the_machine_and_the_settings(monkeypatch):
    keys = [key(HMC)]
    with jax.log_compiles():
        assert key(HMC) == keys[0]
    with jax.default_matmul_precision("highest"):
        keys.append(key(HMC))
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    keys.append(key(HMC))
    monkeypatch.setattr(fingerprint, "_machine", fingerprint._machine.__wrapped__)
    changes = {"source_digest": lambda: "edited", "_processor": list, "LIBRARIES": ["jax"]}
    for name, value in changes.items():
        monkeypatch.setattr(fingerprint, name, value)
        keys.append(key(HMC))
    assert_distinct(*keys)
    monkeypatch.setattr(fingerprint, "source_digest", lambda: None)
    assert key(HMC) is None


def test_only_settings_that_change_no_program_are_left_out():
    assert not any(fingerprint.HARMLESS.search(x) for x in jax.config.values if "logistic" in x)


def test_the_key_follows_the_model_and_the_shapes_but_not_the_priors(returns):
    def key_of(model="sv", priors="default", length=250):
        posterior = make_problem(np.resize(returns, length), model, priors, False).posterior
        leaves, structure = jax.tree.flatten(posterior)
        return key(structure, [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in leaves])

    assert key_of(priors={"phi": 0.5}) == key_of()
    joint = [key_of(priors={"joint": lambda p, name=name: -p[name]}) for name in ("phi", "mu")]
    assert_distinct(key_of(), key_of("svl"), key_of(length=600), *joint)


def test_samplers_and_models_have_keys_of_their_own(x64):
    models = (
        sv.Model(),
        sv.FactorModel(2),
        sv.CommonVolatilityModel(),
        traced_form(TREND_NAMES["ucsv"], 0),
    )
    assert_distinct(*map(key, (HMC, GMH, GMS, MIXTURE, FACTOR, COMMON, *models)))


def test_functions_that_share_a_name_differ_by_place_and_by_what_they_hold(package):
    scaled = package.scaled
    assert key(scaled(2), partial(scaled, 2)) == key(scaled(2), partial(scaled, 2))
    functions = [package.first, package.second, scaled(2), scaled(3), scaled(2.0), scaled(2, 1)]
    functions += [partial(scaled, 2), partial(scaled, 3), partial(scaled, 2, shift=1)]
    assert_distinct(*map(key, functions))
    assert key(package.one_line[0]) is None


def test_a_dataclass_counts_by_its_class_and_its_compared_fields(package):
    dynamics, levered = (package.Dynamics(sv.Model(leverage=x)) for x in (False, True))
    assert key(replace(dynamics, label=object())) == key(dynamics)
    other = package.OtherDynamics(sv.Model())
    assert_distinct(*map(key, (dynamics, levered, other, dynamics.advance, levered.advance)))


def test_code_from_outside_the_package_has_no_key_however_it_is_held(package):
    outsiders = [normal, lambda: 0, disguised, abs, operator.itemgetter(0), jax.jit(normal)]
    outsiders += [Pair, Pair(1, 2), jax.tree.structure(Pair(1, 2)), ToyModel(), Subclass()]
    outsiders += [ToyModel().program_digest, package.Opaque(), package.local_class()()]
    holders = [tuple, package.Dynamics, package.scaled, lambda x: HMC._replace(step=x)]
    holders += [partial(partial, package.scaled), lambda x: {"name": x}]
    for hold in holders:
        assert key(hold([1])) is not None
        assert [x for x in outsiders if key(hold([x])) is not None] == []
    assert key(partial(normal)) is None


def test_a_users_model_counts_by_each_of_its_functions_unless_one_calls_back(x64):
    def key_of(**changes):
        return key(trace_model(replace(BASIC, **changes), 0))

    def printing(params, h, y, x):
        jax.debug.print("{}", h)
        return h

    def shifted(function):
        return lambda *arguments: function(*arguments) + 1

    roles = ("log_density", "sample", "cdf")
    assert_distinct(key_of(), *(key_of(**{x: shifted(getattr(BASIC, x))}) for x in roles))
    assert key_of(log_density=lambda *arguments: normal(*arguments)) == key_of()
    assert key_of(cdf=printing) is None
