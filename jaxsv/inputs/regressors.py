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
    """The tables X and Z on the index of y, and any seasons. An absent table has no columns."""

    X: pd.DataFrame
    Z: pd.DataFrame
    seasons: Seasons | None = None
    shares: HostArray | None = None
    """The share of each row in each seasonal level, as (time, level)."""

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {"X": self.X, "Z": self.Z}

    def arrays(self) -> tuple[HostArray, HostArray]:
        """Return the columns of the mean and of the log-variance, each with its seasons last."""
        X, Z = self.X.to_numpy(float), self.Z.to_numpy(float)
        if self.seasons is None or self.shares is None:
            return X, Z
        if self.seasons.in_mean:
            return np.hstack([X, self.shares]), Z
        return X, np.hstack([Z, self.shares])

    def extras(self) -> Extras:
        coef, vol_coef = (np.sqrt((x.to_numpy(float) ** 2).mean(0)).tolist() for x in self[:2])
        season = self.seasons.spreads if self.seasons else ()
        return Extras(tuple(coef), tuple(vol_coef), season=season)

    def columns(self) -> dict[str, list[str]]:
        """Name the entries of each vector of coefficients that the model has."""
        names = {
            "coef": self.X.columns,
            "vol_coef": self.Z.columns,
            "season": self.seasons.labels if self.seasons else [],
        }
        return {name: list(map(str, labels)) for name, labels in names.items() if len(labels)}

    def rows(self, span: slice) -> "Regressors":
        shares = None if self.shares is None else self.shares[span]
        return Regressors(self.X.iloc[span], self.Z.iloc[span], self.seasons, shares)

    def on(self, y: pd.Series, seasons: Seasons | None) -> "Regressors":
        """Give the tables the labels of y, and add these seasons at its dates."""
        X, Z = self.X.set_axis(y.index), self.Z.set_axis(y.index)
        if seasons is None:
            return Regressors(X, Z)
        shares = seasons.design(y.index, y.notna().to_numpy())
        return Regressors(X, Z, seasons._replace(interpolated=bool((shares % 1).any())), shares)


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
        raise InputError(
            f"{name} has {len(table)} rows, but needs {len(index)}: one for each date."
        )
    if labelled and not table.index.equals(index):
        row = next((i for i, label in enumerate(table.index) if label != index[i]), 0)
        raise InputError(
            f"The index of {name} differs from that of y, first at {place(index, row)}. Align it "
            f"with {name}.reindex(y.index), or pass {name}.to_numpy() to match rows by position."
        )
    if len(set(map(str, table.columns))) < table.shape[1]:
        raise InputError(f"{name} has two columns of one name. Rename one, or drop it.")
    columns = {}
    for column, cells in table.items():
        where = f"Column {column!r} of {name}"
        numbers = cells.astype("Float64") if is_bool_dtype(cells) else cells
        columns[column] = as_series(where, numbers)
        if len(gaps := np.flatnonzero(columns[column].isna())):
            raise InputError(
                f"{where} has NaN at {place(index, gaps[0])}, as a lagged column does in its first "
                f"row. Drop such rows from y and {name}, or fill them and set y to NaN there."
            )
    return pd.DataFrame(columns).set_axis(index) if columns else pd.DataFrame(index=index)


def as_regressors(X: Any, Z: Any, index: pd.Index, labelled: bool) -> Regressors:
    """Check that X and Z are finite, with a row for each day and, if `labelled`, its label."""
    return Regressors(_table("X", X, index, labelled), _table("Z", Z, index, labelled))


def check_rank(regressors: Regressors, observed: HostArray, intercept: bool) -> None:
    """Refuse a column that the others explain. `mu` is the constant of the log-variance."""
    constants = {"X": " and the intercept" if intercept else "", "Z": " and the constant mu"}
    for name, table in regressors.tables.items():
        design = np.ones((observed.sum(), 1 if constants[name] else 0))
        for column, cells in table[observed].items():
            if not cells.any():
                raise InputError(f"Column {column!r} of {name} is zero on every day. Drop it.")
            design = np.column_stack([design, cells / np.abs(cells).max()])
            if np.linalg.matrix_rank(design, rtol=1e-10) < design.shape[1]:
                raise InputError(
                    f"Column {column!r} of {name} is collinear with the columns before it"
                    f"{constants[name]}. Drop it."
                )


def warn_of_levels(regressors: Regressors, intercept: bool) -> None:
    """Warn of a column that is nearly a constant, where the model has one already."""
    for name, table in regressors.tables.items():
        for column, cells in table.items():
            if (intercept or name == "Z") and abs(cells.mean()) > 3 * cells.std():
                warn(
                    f"Column {column!r} of {name} is far from zero, so the default priors will "
                    f"shrink its coefficient. Subtract its mean.",
                    DataWarning,
                )


def _new_rows(old: Regressors, X: Any, Z: Any, index: pd.Index, labelled: bool) -> Regressors:
    """Check the rows of further days, and put their columns in the order of the fit."""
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
        tables.append(after[wanted].set_axis(before.columns, axis=1))
    return Regressors(*tables)


def extend_regressors(
    old: Regressors, X: Any, Z: Any, index: pd.Index, labelled: bool
) -> Regressors:
    """Append the rows of further days. `Regressors.on` then gives them labels and seasons."""
    pairs = zip(old[:2], _new_rows(old, X, Z, index, labelled)[:2], strict=True)
    return Regressors(*(pd.DataFrame(np.vstack(pair), columns=pair[0].columns) for pair in pairs))


def _row_labels(given: Any, steps: int) -> list[pd.Index]:
    if isinstance(given, pd.Series) and steps == 1 < len(given):  # one day's row
        return [pd.Index([given.name])]
    parts = given.values() if isinstance(given, dict) else [given]
    return [part.index for part in parts if isinstance(part, pd.Series | pd.DataFrame)]


def future_regressors(
    old: Regressors, X: Any, Z: Any, ahead: pd.Index
) -> tuple[Regressors, pd.Index]:
    """Check the regressors of a forecast, and return them with the labels of its steps.

    The rows' own dates replace those `ahead`, which are a guess that misses holidays.
    """
    rows, past = _new_rows(old, X, Z, ahead, labelled=False), old.X.index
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
    if old.seasons is None:
        return rows, ahead
    shares = old.seasons.design(past[-1:].append(ahead), np.ones(1 + len(ahead), bool))[1:]
    return rows._replace(seasons=old.seasons, shares=shares), ahead
