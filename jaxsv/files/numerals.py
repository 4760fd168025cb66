"""Numbers with any decimal mark, thousands mark, sign and currency."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxsv._types import HostArray
from jaxsv.errors import InputError

MISSING = re.compile(
    r"[-\u2013\u2014.:?]*|#?n[./]?[ad]\.?( .*)?|nan|<na>|null|none|nil|missing|holiday|closed"
    r"|k\.a\.|\\n|#[a-z/0]+[!?]|#nv",
    re.I,
)
PLAIN = re.compile(r"[-+]?\d+(\.\d+)?")
UNIT = r"[A-Z]{0,3}[$€£¥₹₩₽₺₪₫฿¢]|[A-Z]{3}|zł|Kč|kr\.?|Fr\.?|Rs\.?|Ft|TL|руб\.?|[%円元원]"  # noqa: RUF001
DRESSED = re.compile(
    rf"(?P<lead>[-+(]?) *(?P<before>{UNIT})? *(?P<sign>[-+(]?) *"
    rf"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?:[eE](?P<power>[-+]?\d{{1,3}}))?"
    rf"(?P<size>[KMB])? *(?P<tail>[-)]?) *(?P<after>{UNIT})?(?P<end>\)?)"
)
SIZES = {None: 0, "K": 3, "M": 6, "B": 9}
LOOKALIKES = str.maketrans("\u2212\u2013\u2019", "--'")
GROUPED = {  # the groups of two are India's
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{2,3}})*[{other}' ]\d{{3}})(?:[{mark}](\d*))?"
    )
    for mark, other in (".,", ",.")
}
NAN = math.nan
UNSAVED = "(a formula with no stored value)"
RETURN_CODE = re.compile(r"[A-E]|\.[A-Za-z]")
"""How CRSP, and SAS or Stata after it, say why a return is missing."""


class Stored(str):
    """A number that a workbook holds as one, so that no mark is in doubt."""


class Reading(NamedTuple):
    """A cell's value with a decimal point and with a decimal comma; NaN where it has none."""

    point: float
    comma: float
    unit: str = ""


def listed(names: Sequence[str]) -> str:
    """Names for a message."""
    more = f" and {len(names) - 12:,} more" if len(names) > 12 else ""
    return ", ".join(repr(name[:60]) for name in names[:12]) + more


def is_missing(cell: str) -> bool:
    return MISSING.fullmatch(cell) is not None


def _value(digits: str, mark: str, power: int) -> float:
    if not (parts := GROUPED[mark].fullmatch(digits)):
        return NAN
    return float(f"0{re.sub('[^0-9]', '', parts[1])}.{parts[2] or 0}e{power}")


def read_number(cell: str) -> Reading | None:
    """None if the cell is not a number in any convention."""
    if isinstance(cell, Stored):
        return Reading(float(cell), float(cell))
    if len(cell) > 64:
        return None
    if plain := PLAIN.fullmatch(cell):
        if not plain[1]:
            return Reading(float(cell), float(cell))
        if len(plain[1]) != 4:
            return Reading(float(cell), NAN)
    text = unicodedata.normalize("NFKC", cell).translate(LOOKALIKES).strip("'")
    if not (found := DRESSED.fullmatch(text)):
        return None
    signs = "".join(found.group("lead", "sign", "tail", "end"))
    if signs not in ("", "+", "-", "()"):
        return None
    sign, power = -1 if signs in ("-", "()") else 1, int(found["power"] or 0) + SIZES[found["size"]]
    point, comma = (sign * _value(found["digits"], mark, power) for mark in ".,")
    if not (math.isfinite(point) or math.isfinite(comma)):
        return None
    return Reading(point, comma, found["before"] or found["after"] or "")


def is_number(cell: str) -> bool:
    """A formula counts, so that its column is refused and not passed over."""
    return cell == UNSAVED or read_number(cell) is not None


def marks_in(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    readings = [reading for cell in cells if (reading := read_number(cell))]
    points = {"." for reading in readings if math.isnan(reading.comma)}
    return points | {"," for reading in readings if math.isnan(reading.point)}


class Column(NamedTuple):
    """The cells of one column, and the lines that they stand on."""

    name: str
    cells: Sequence[str]
    lines: Sequence[int]

    def quote(self, row: int | np.integer) -> str:
        return f"{self.cells[int(row)][:60]!r} on line {self.lines[int(row)]}"

    def check_saved(self) -> None:
        if UNSAVED in self.cells:
            raise InputError(
                f"Column {self.name!r} has a formula with no stored value on line "
                f"{self.lines[self.cells.index(UNSAVED)]}. Open the workbook in a spreadsheet "
                f"program and save it, which calculates it."
            )


def _read_all(column: Column, notes: list[str]) -> tuple[HostArray, set[str]]:
    column.check_saved()
    values, units = np.full((2, len(column.cells)), NAN), {}
    texts: dict[str, int] = {}
    for row, cell in enumerate(column.cells):
        if reading := read_number(cell):
            values[0, row], values[1, row], unit = reading
            units[unit] = row
        elif not is_missing(cell):
            texts.setdefault(cell, row)
    if texts:
        of_returns = re.fullmatch(r"(dl)?retx?", column.name, re.I)
        if not (of_returns and all(map(RETURN_CODE.fullmatch, texts))):
            few = len(texts) <= 8 and max(map(len, texts)) <= 30
            codes = f", or pass missing={list(texts)!r} if that means no value" if few else ""
            raise InputError(
                f"Column {column.name!r} has {column.quote(min(texts.values()))}, which is not a "
                f"number. Correct the cell, or pass another column={codes}."
            )
        notes.append(f"{listed(list(texts))} taken as missing")
    units.pop("", None)
    if len(units) > 1:
        first, second, *_ = map(column.quote, units.values())
        raise InputError(f"Column {column.name!r} mixes units: {first} and {second}. Use one.")
    return values, set(units)


def _by_neighbours(point: HostArray, comma: HostArray) -> str | None:
    """Beside 998, 1.002 is over a thousand. Beside 1, it is not."""
    sure, open_ = np.abs(point[point == comma]), np.abs(point - comma) > 0
    if not (sure > 0).any():
        return None
    for mark, values in ((".", point), (",", comma)):
        if 0.1 < np.median(np.abs(values[open_])) / np.median(sure[sure > 0]) < 10:
            return mark
    return None


def parse_numbers(
    column: Column, decimal: str | None, nearby: set[str], comma_likely: bool, notes: list[str]
) -> HostArray:
    """The column as floats.

    The decimal mark is `decimal`, or else what the column shows, or else what the cells `nearby`
    show. Failing those, 1.234 has a decimal point unless `comma_likely`.
    """
    (point, comma), units = _read_all(column, notes)
    only = {".": np.isnan(comma) & ~np.isnan(point), ",": np.isnan(point) & ~np.isnan(comma)}
    shown = [mark for mark, rows in only.items() if rows.any()]
    if decimal and (wrong := only["," if decimal == "." else "."]).any():
        raise InputError(
            f"Column {column.name!r} has {column.quote(wrong.argmax())}, which is not a number "
            f"with decimal={decimal!r}. Correct the cell, or leave that option out."
        )
    if len(shown) == 2:
        raise InputError(
            f"Column {column.name!r} mixes decimal marks: {column.quote(only['.'].argmax())} and "
            f"{column.quote(only[','].argmax())}. Correct the cells that are wrong."
        )
    mark = decimal or next(iter(shown), None)
    if mark is None and (differs := np.abs(point - comma) > 0).any():
        row = differs.argmax()
        mark = _by_neighbours(point, comma) or (min(nearby) if len(nearby) == 1 else None)
        if mark is None and (comma_likely or nearby or "," in column.cells[row]):
            raise InputError(
                f"Column {column.name!r} has {column.quote(row)}, which may be {point[row]:g} or "
                f"{comma[row]:g}. Pass decimal='.' for the first or decimal=',' for the second."
            )
    notes += ["decimal comma"] * (mark == ",") + ["percentages kept as written"] * ("%" in units)
    return comma if mark == "," else point
