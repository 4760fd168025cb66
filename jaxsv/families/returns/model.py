"""The description of a model, and the short names."""

import math
from dataclasses import dataclass

from jaxsv.core.distributions import Distribution
from jaxsv.core.model import ScalarModel
from jaxsv.core.predictive import IDENTITY
from jaxsv.core.scalars import NO_EXTRAS, Extras, Parameter
from jaxsv.errors import InputError, check_choice, check_count, check_flag
from jaxsv.families.returns import measure
from jaxsv.families.returns.innovations import ERRORS_BY_NAME, JUMPS_BY_NAME
from jaxsv.families.returns.innovations.base import ErrorDistribution, JumpDistribution
from jaxsv.families.returns.priors import default_prior

IN_MEAN_TERMS = ("sd", "variance", "log_variance")
SEASONALITIES = ("weekday", "time_of_day")


@dataclass(frozen=True, repr=False)
class Model(ScalarModel):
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

    kind = "univariate"
    of_returns = True
    seasonalities = SEASONALITIES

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

    @property
    def label(self) -> str:
        return next((name for name, model in SHORT_NAMES.items() if model == self), repr(self))

    @property
    def needs_decimals(self) -> bool:
        return self.jumps is not None and jump_dist(self).decimal

    def parameters(self, extras: Extras = NO_EXTRAS) -> list[Parameter]:
        """List every scalar parameter, in the order of summaries."""
        scalars = [Parameter("mu")]
        for parameter, guesses in (
            (Parameter("phi", -1.0, 1.0, guess=0.9), (0.98, 0.6)),
            (Parameter("sigma", 0.0, guess=0.3, squared=True), (0.12, 0.25)),
            (Parameter("rho", -1.0, 1.0), (0.0, 0.0)),
        )[: 2 + self.leverage]:
            pair = [parameter._replace(guess=guess, entry=i) for i, guess in enumerate(guesses)]
            scalars += pair if self.components == 2 else [parameter]
        if self.in_mean:
            power = {"sd": 0, "variance": -1, "log_variance": 1}[self.in_mean]
            scalars.append(Parameter("beta", power=power))
        scalars += innovation_parameters(self, extras)
        if self.intercept:
            scalars.append(Parameter("intercept", power=1))
        for name, order in (("ar", self.ar), ("ma", self.ma)):
            # The coefficients of a stable polynomial are bounded by the binomial coefficients.
            bounds = [float(math.comb(order, lag + 1)) for lag in range(order)]
            scalars += [Parameter(name, -bound, bound, entry=i) for i, bound in enumerate(bounds)]
        for name, sizes, power in (("coef", extras.coef, 1), ("vol_coef", extras.vol_coef, 0)):
            scalars += [
                Parameter(name, power=power, entry=i, spread=s) for i, s in enumerate(sizes)
            ]
        scalars += [Parameter("season", entry=i, spread=s) for i, s in enumerate(extras.season)]
        return (
            scalars
            + measure.parameters(self.components) * (extras.measured or self.measure_drift)
            + [measure.DRIFT_SD] * self.measure_drift
        )

    def default_prior(self, parameter: Parameter, scale: float) -> Distribution:
        return default_prior(parameter, scale)


STATE_PARAMETERS = ("mu", "phi", "sigma", "rho", "drift_sd")
"""These move the log-variance. All others enter the distribution of y given the log-variance."""


def innovation_parameters(model: Model, extras: Extras = NO_EXTRAS) -> list[Parameter]:
    """List the parameters of the errors and jumps, whose unit is the spread of y, not its size."""
    declared = error_dist(model).parameters + (jump_dist(model).parameters if model.jumps else ())
    return [
        parameter._replace(spread=parameter.spread / extras.noise**parameter.power)
        for parameter in declared
        if not parameter.optional or parameter.name in extras.named
    ]


def error_dist(model: Model) -> ErrorDistribution:
    """Return the distribution of a model's errors."""
    return ERRORS_BY_NAME[model.errors]


def jump_dist(model: Model) -> JumpDistribution:
    """Return the distribution of the jumps of a model that has them."""
    return JUMPS_BY_NAME[str(model.jumps)]


def path_count(model: Model) -> int:
    """Count the paths that sum to the log-variance: its components, and then any drift."""
    return model.components + model.measure_drift


def has_vol_jumps(model: Model) -> bool:
    """Return whether the volatility jumps too."""
    return model.jumps is not None and jump_dist(model).vol_jump is not None


def is_mixture(model: Model) -> bool:
    """Return whether a day has an error scale or a jump that y and the path do not reveal."""
    return not error_dist(model).unscaled or model.jumps is not None


def is_transformed(model: Model) -> bool:
    """Return whether the error is a function of the normal shock, and not a multiple of it."""
    return error_dist(model).transformation is not IDENTITY


def is_gaussian(model: Model) -> bool:
    """Return whether y is normal given the path."""
    return not (is_mixture(model) or is_transformed(model))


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
