"""Checks on the regressors `X` of the mean and `Z` of the log-variance."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype

from jaxsv._types import HostArray
from jaxsv.core.scalars import Extras
from jaxsv.errors import DataWarning, InputError, warn
from jaxsv.inputs.arrays import as_series, place
from jaxsv.inputs.calendar import LONGEST_HOLIDAY, as_dates, labelled_like, time_since
from jaxsv.inputs.seasons import Seasons


class Regressors(NamedTuple):
    """Both tables, on the index of the series, and any seasons. An absent table has no columns."""

    X: pd.DataFrame
    Z: pd.DataFrame
    seasons: Seasons | None = None
    shares: HostArray | None = None
    """Those of each row in each seasonal level."""

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {"X": self.X, "Z": self.Z}

    def arrays(self) -> tuple[HostArray, HostArray]:
        """The columns of the mean and those of the log-variance, each with its seasons last."""
        X, Z = self.X.to_numpy(float), self.Z.to_numpy(float)
        if self.seasons is None or self.shares is None:
            return X, Z
        if self.seasons.in_mean:
            return np.hstack([X, self.shares]), Z
        return X, np.hstack([Z, self.shares])

    def extras(self) -> Extras:
        arrays = (table.to_numpy(float) for table in (self.X, self.Z))
        sizes: list = [tuple(np.sqrt((a**2).mean(0)).tolist()) for a in arrays]
        return Extras(*sizes)._replace(season=self.seasons.spreads if self.seasons else ())

    def columns(self) -> dict[str, list[str]]:
        """The names of the entries of each coefficient that the model has."""
        names = {
            "coef": self.X.columns,
            "vol_coef": self.Z.columns,
            "season": self.seasons.labels if self.seasons else [],
        }
        return {name: list(map(str, own)) for name, own in names.items() if len(own)}

    def rows(self, span: slice) -> "Regressors":
        shares = None if self.shares is None else self.shares[span]
        return Regressors(self.X.iloc[span], self.Z.iloc[span], self.seasons, shares)

    def on(self, y: pd.Series, seasons: Seasons | None) -> "Regressors":
        """The tables with the labels of y, and with these seasons at its dates."""
        shares = seasons and seasons.design(y.index, y.notna().to_numpy())
        return Regressors(self.X.set_axis(y.index), self.Z.set_axis(y.index), seasons, shares)


def _table(name: str, values: Any, index: pd.Index, labelled: bool) -> pd.DataFrame:
    if values is None:
        return pd.DataFrame(index=index)
    if hasattr(values, "columns") and not isinstance(values, pd.DataFrame):
        values = pd.DataFrame({column: np.asarray(values[column]) for column in values.columns})
        labelled = False
    parts = list(values.values()) if isinstance(values, dict) else [values]
    labelled = labelled and any(isinstance(part, pd.Series | pd.DataFrame) for part in parts)
    try:
        table = pd.DataFrame(np.asarray(values) if hasattr(values, "device") else values)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a table of known numbers with a row for each day."
        ) from None
    if len(table) != len(index):
        raise InputError(f"{name} has {len(table)} rows, but needs {len(index)}: one for each day.")
    if labelled and not table.index.equals(index):
        row = next(
            (i for i, (a, b) in enumerate(zip(table.index, index, strict=True)) if a != b), 0
        )
        raise InputError(
            f"The index of {name} differs from that of y, first at {place(index, row)}. Align it "
            f"with {name}.reindex(y.index), or pass {name}.to_numpy() to match rows by position."
        )
    if len(set(map(str, table.columns))) < table.shape[1]:
        raise InputError(f"{name} has two columns of one name. Rename one, or drop it.")
    columns = {}
    for column, cells in table.items():
        where = f"Column {column!r} of {name}"
        columns[column] = as_series(
            where, cells.astype("Float64") if is_bool_dtype(cells) else cells
        )
        if len(gaps := np.flatnonzero(columns[column].isna())):
            raise InputError(
                f"{where} has NaN at {place(index, gaps[0])}, as a lagged column does in its first "
                f"row. Drop such rows from y and {name}, or fill them and set y to NaN there."
            )
    return pd.DataFrame(columns).set_axis(index) if columns else pd.DataFrame(index=index)


def as_regressors(X: Any, Z: Any, index: pd.Index, labelled: bool) -> Regressors:
    """Finite numbers with a row for each day. Indexes must agree if the days are `labelled`."""
    return Regressors(_table("X", X, index, labelled), _table("Z", Z, index, labelled))


def check_rank(regressors: Regressors, observed: HostArray, intercept: bool) -> None:
    """Refuse a column that the others explain. `mu` is the constant of the log-variance."""
    constants = {"X": intercept and "the intercept", "Z": "the constant mu"}
    for name, table in regressors.tables.items():
        design = np.ones((observed.sum(), 1 if constants[name] else 0))
        for column, cells in table[observed].items():
            if not cells.any():
                raise InputError(f"Column {column!r} of {name} is zero on every day. Drop it.")
            design = np.column_stack([design, cells / np.abs(cells).max()])
            if np.linalg.matrix_rank(design, rtol=1e-10) < design.shape[1]:
                others = "the columns before it" + (
                    f" and {constants[name]}" * bool(constants[name])
                )
                raise InputError(
                    f"Column {column!r} of {name} is collinear with {others}. Drop it."
                )


def doubt_levels(regressors: Regressors, intercept: bool) -> None:
    """Warn of a column that is nearly a constant, where the model has one already."""
    for name, table in regressors.tables.items():
        for column, cells in table.items():
            if (intercept or name == "Z") and abs(cells.mean()) > 3 * cells.std():
                warn(
                    f"Column {column!r} of {name} is far from zero, so the default priors will "
                    f"shrink its coefficient. Subtract its mean.",
                    DataWarning,
                )


def extend_regressors(
    old: Regressors, X: Any, Z: Any, index: pd.Index, labelled: bool = False
) -> Regressors:
    """Append the rows of further days, with the columns of the fit."""
    tables = []
    for (name, before), given in zip(old.tables.items(), (X, Z), strict=True):
        wanted = list(before.columns)
        if len(index) == 1 < len(wanted) and np.ndim(given) == 1:  # one day's row
            given = [given.to_dict() if isinstance(given, pd.Series) else list(given)]
        after = _table(name, given, index, labelled)
        if after.columns.equals(pd.RangeIndex(len(wanted))):
            after.columns = before.columns
        if set(after.columns) != set(wanted):
            need = f"{len(index)} row(s) and the columns {wanted}" if wanted else "nothing"
            raise InputError(
                f"The fit has {len(wanted)} column(s) in {name}, and the new days were given "
                f"{list(after.columns)}. Pass {name}= with {need}."
            )
        tables.append(pd.DataFrame(np.vstack([before, after[wanted]]), columns=before.columns))
    return Regressors(*tables)


def _row_labels(given: Any, steps: int) -> list[pd.Index]:
    if isinstance(given, pd.Series) and steps == 1 < len(given):  # one day's row
        return [pd.Index([given.name])]
    parts = given.values() if isinstance(given, dict) else [given]
    return [part.index for part in parts if isinstance(part, pd.Series | pd.DataFrame)]


def future_regressors(
    old: Regressors, X: Any, Z: Any, ahead: pd.Index
) -> tuple[Regressors, pd.Index]:
    """The rows of a forecast, and its labels.

    The rows' own dates replace those `ahead`, which are a guess that misses holidays.
    """
    extended, past = extend_regressors(old, X, Z, ahead), old.X.index
    guess, first = time_since(past, ahead), None
    for name, given in {"X": X, "Z": Z}.items():
        remedy = f"or {name}.to_numpy() to match rows by position"
        for labels in _row_labels(given, len(ahead)):
            if (waits := time_since(past, labels)) is None:
                continue
            end = str(past[-1]).removesuffix(" 00:00:00")
            if len(back := np.flatnonzero(~(waits > waits.insert(0, pd.Timedelta(0))[:-1]))):
                raise InputError(
                    f"The dates of {name} must rise from the end of y, {end}, and do not at "
                    f"{place(labels, back[0])}. Pass the rows of the days ahead, oldest first, "
                    f"{remedy}."
                )
            if (waits != (first := waits if first is None else first)).any():
                raise InputError(f"The regressors' dates differ. Pass the same days, {remedy}.")
            ahead = labelled_like(past, as_dates(labels))
            if guess is not None and any(late := waits > 1.5 * guess + LONGEST_HOLIDAY):
                row = int(np.argmax(late))
                warn(
                    f"{name} is dated far beyond the forecast at {place(labels, row)}, which is "
                    f"step {row + 1} after {end}. Pass the rows that follow y, {remedy}.",
                    DataWarning,
                )
    rows = extended.rows(slice(len(past), None))
    if old.seasons is None:
        return rows, ahead
    shares = old.seasons.design(past[-1:].append(ahead), np.ones(1 + len(ahead), bool))[1:]
    return rows._replace(seasons=old.seasons, shares=shares), ahead
