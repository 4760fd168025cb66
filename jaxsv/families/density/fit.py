"""`DensityFit`: the fit of a user's density."""

from jaxsv.families.declared.fit import PathFit
from jaxsv.families.declared.saving import encode_start, encode_structure
from jaxsv.storage import fits


class DensityFit(PathFit):
    """The `Fit` of a `DensityModel`. It has the methods of any `Fit`, with these additions.

    Example:
        >>> def ged(params, h, y, x):
        ...     return jax.scipy.stats.gennorm.logpdf(y * jnp.exp(-h / 2), params["shape"]) - h / 2
        >>> fit = sv.fit(y, sv.DensityModel(ged, parameters={"shape": sv.priors.Uniform(1, 3)}))
        >>> fit.path(), fit.volatility()
    """

    def _family_part(self) -> fits.FamilyPart:
        stored = encode_structure(self._problem, self._run)
        stored["shock"] = self.model.shock is not None
        return fits.FamilyPart({"model": stored | encode_start(self._problem)})
