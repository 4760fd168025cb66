"""The description of a model, and the short names."""

from dataclasses import dataclass, fields

from jaxsv.errors import InputError, check_choice, check_count, check_flag
from jaxsv.families.returns.innovations import ERRORS_BY_NAME, JUMPS_BY_NAME
from jaxsv.families.returns.innovations.base import IDENTITY, ErrorDistribution, JumpDistribution
from jaxsv.families.state_space.trend import TREND_NAMES, TrendModel, trend_label

IN_MEAN_TERMS = ("sd", "variance", "log_variance")
SEASONALITIES = ("weekday", "time_of_day")


@dataclass(frozen=True, repr=False)
class Model:
    """A stochastic volatility model of one series, as `docs/methods/models.md` defines it.

    Args:
        in_mean: The function of volatility that enters the mean with coefficient `beta`:
            `"sd"`, `"variance"`, `"log_variance"`, or `None` for no such term.
        leverage: Whether today's shock has correlation `rho` with tomorrow's volatility.
        errors: The distribution of the error: `"normal"`, `"t"`, `"slash"`, `"contaminated"`,
            `"lognormal"` or `"johnson"`.
        jumps: The kind of jumps: `"normal"`, `"lognormal"`, `"correlated"`, or `None` for none.
        intercept: Whether the mean has a constant.
        ar: The number of lags of `y` in the mean.
        ma: The number of lagged errors in the mean.
        components: The number of autoregressions that sum to the log-variance: 1 or 2.
        measure_drift: Whether the ratio of the variance of `y` to its measure is a random walk.
        seasonality: `"weekday"` or `"time_of_day"`, for a level of volatility at each, or `None`.

    Example:
        >>> sv.Model(in_mean="sd", leverage=True) == sv.fit(y, "svml").model
        True
    """

    in_mean: str | None = None
    leverage: bool = False
    errors: str = "normal"
    jumps: str | None = None
    intercept: bool = False
    ar: int = 0
    ma: int = 0
    components: int = 1
    measure_drift: bool = False
    seasonality: str | None = None

    def __post_init__(self) -> None:
        options: dict = {"in_mean": IN_MEAN_TERMS, "errors": ERRORS_BY_NAME, "jumps": JUMPS_BY_NAME}
        for name, known in (options | {"seasonality": SEASONALITIES}).items():
            if (choice := getattr(self, name)) is not None or name == "errors":
                object.__setattr__(self, name, check_choice(f"value of {name}", choice, known))
        for name in ("leverage", "intercept", "measure_drift"):
            object.__setattr__(self, name, check_flag(name, getattr(self, name)))
        for name in ("ar", "ma"):
            object.__setattr__(self, name, check_count(name, getattr(self, name), 0))
        object.__setattr__(self, "components", check_count("components", self.components, 1))
        if self.components > 2:
            raise InputError(f"components must be 1 or 2, not {self.components}.")
        if self.jumps and is_transformed(self):
            raise InputError(
                f"errors={self.errors!r} cannot be combined with jumps, since their sum has no "
                f"closed form. Drop the jumps, or use errors='t'."
            )
        if self.measure_drift and is_mixture(self):
            raise InputError(
                "measure_drift=True needs a measure, and so normal or Johnson errors and no jumps. "
                "Use the model 'svlud' for skewed and heavy tails."
            )

    def __repr__(self) -> str:
        changed = (f.name for f in fields(self) if getattr(self, f.name) != f.default)
        return f"Model({', '.join(f'{name}={getattr(self, name)!r}' for name in changed)})"


def as_model(model: Model | str) -> Model:
    """The model itself, or the one that a short name stands for."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str):
        raise InputError(
            f"model must be a short name such as 'svml' or an sv.Model(...), not a "
            f"{type(model).__name__}. Models of several series are for sv.fit and sv.simulate, "
            f"and a function of your own goes in sv.DensityModel(function)."
        )
    if (name := check_choice("model", model, SHORT_NAMES | TREND_NAMES)) in TREND_NAMES:
        raise InputError(f"{name} is a state-space model, which this does not take. Use sv.fit.")
    return SHORT_NAMES[name]


def error_dist(model: Model) -> ErrorDistribution:
    """The distribution of a model's errors."""
    return ERRORS_BY_NAME[model.errors]


def jump_dist(model: Model) -> JumpDistribution:
    """The distribution of the jumps of a model that has them."""
    return JUMPS_BY_NAME[str(model.jumps)]


def path_count(model: Model) -> int:
    """The paths that sum to the log-variance: its components, and then any drift."""
    return model.components + model.measure_drift


def has_vol_jumps(model: Model) -> bool:
    """Whether the volatility jumps too."""
    return model.jumps is not None and jump_dist(model).vol_jump is not None


def needs_decimals(model: Model) -> bool:
    """Whether y must be in decimal returns."""
    return model.jumps is not None and jump_dist(model).decimal


def is_mixture(model: Model) -> bool:
    """Whether a day has an error scale or a jump that y and the path do not reveal."""
    return not error_dist(model).unscaled or model.jumps is not None


def is_transformed(model: Model) -> bool:
    """Whether the error is a function of the normal shock, and not a multiple of it."""
    return error_dist(model).transformation is not IDENTITY


def is_gaussian(model: Model) -> bool:
    """Whether y is normal given the path."""
    return not (is_mixture(model) or is_transformed(model))


def label(model: object) -> str:
    """The short name of a model where it has one, and its constructor otherwise."""
    if isinstance(model, TrendModel):
        return trend_label(model)
    return next((name for name, known in SHORT_NAMES.items() if known == model), repr(model))


SHORT_NAMES = {
    "sv": Model(),
    "svl": Model(leverage=True),
    "svm": Model(in_mean="sd"),
    "svml": Model(in_mean="sd", leverage=True),
    "svt": Model(errors="t"),
    "svlt": Model(leverage=True, errors="t"),
    "svlg": Model(leverage=True, errors="lognormal"),
    "svlu": Model(leverage=True, errors="johnson", intercept=True),
    "svlu2": Model(leverage=True, errors="johnson", intercept=True, components=2),
    "svlud": Model(leverage=True, errors="johnson", intercept=True, measure_drift=True),
    "svj": Model(jumps="lognormal"),
    "svlj": Model(leverage=True, jumps="lognormal"),
    "svljt": Model(leverage=True, errors="t", jumps="lognormal"),
    "svlcj": Model(leverage=True, jumps="correlated"),
    "svlsp": Model(leverage=True, components=2),
    "masv": Model(intercept=True, ma=1),
    "masvl": Model(leverage=True, intercept=True, ma=1),
    "masvm": Model(in_mean="variance", intercept=True, ma=1),
}
