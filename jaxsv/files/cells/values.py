"""What one cell holds: no value, a number in any convention, or the parts of a date.

Which mark is the decimal one, and which part is the day, is for the cell's column to say.
"""

import datetime as dt
import math
import re
import unicodedata
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

from jaxsv.files.cells.vocabulary import fold, is_filler, month_of

MISSING = re.compile(
    r"[-\u2013\u2014.:?]*|#?n[./]?[ad]\.?( .*)?|nan|<na>|null|none|nil|missing|holiday|closed"
    r"|k\.a\.|\\n|#[a-z/0]+[!?]|#nv",
    re.I,
)
PLAIN = re.compile(r"[-+]?\d+(\.\d+)?([eE][-+]?\d{1,3})?")
UNIT = r"[A-Z]{0,3}[$€£¥₹₩₽₺₪₫฿¢]|[A-Z]{3}|zł|Kč|kr\.?|Fr\.?|Rs\.?|Ft|TL|руб\.?|[%円元원]"  # noqa: RUF001
FORMATTED = re.compile(
    rf"(?P<lead>[-+(]?) *(?P<before>{UNIT})? *(?P<sign>[-+(]?) *"
    rf"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?:[eE](?P<power>[-+]?\d{{1,3}}))?"
    rf"(?P<size>[KMB])? *(?P<tail>[-)]?) *(?P<after>{UNIT})?(?P<end>\)?)"
)
SIZES = {None: 0, "K": 3, "M": 6, "B": 9}
LOOKALIKES = str.maketrans("\u2212\u2013\u2019", "--'")
GROUPED = {  # the groups of two are India's
    ".": re.compile(r"(\d*|[1-9]\d{0,2}(?:[,' ]\d{2,3})*[,' ]\d{3})(?:\.(\d*))?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}(?:[.' ]\d{2,3})*[.' ]\d{3})(?:,(\d*))?"),
}
UNCALCULATED = "(a formula with no stored value)"
ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:[ T]([01]\d|2[0-3]):(\d\d):(\d\d))?")
NO_DATE = re.compile(r"[-+]?(?:\d{1,7}|\d{9,13})(?:[.,]\d+)?|[-+]?\d+[.,]\d*[1-9]\d*|.*[;|\t].*")
PACKED_CLOCK = re.compile(r"^(\d{8})[ t]?(\d\d)(\d\d)(\d\d)$")
HOUR_ALONE = re.compile(r"(?<=\d[ t])(\d\d?)[- ]?([ap]m)$")
DOTTED_CLOCK = re.compile(r"(?<=\.\d{4} )(\d\d?)\.(\d\d)(?:\.\d\d)?$")
COMPACT = re.compile(r"(1[89]\d\d|20\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])(?:\.0)?")
NUMBER_MARK = re.compile(r"[., ']\d")
QUARTER = re.compile(r"(\d{4})[-: ]?q([1-4])|q([1-4])[-/ ]?(\d{4})")
CLOCK = re.compile(
    r"(?:(?<=\d)t|(?<![\d:]))(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.? ?m\b\.?)?"
    r" ?(?:(z|utc|gmt)|[a-z]{1,2}[sd]?t|uhr|msk)? ?(?:([-+])(\d\d?):?(\d\d)?)?"
    r" ?(?:[a-z]{3,4}|\[.*\]|\(.*\)|[a-z]+/[a-z_]+)?(?= \d{4}$|$)"
)


class TypedNumber(str):
    """A number that a file holds as one, so that no mark is in doubt."""


class ParsedNumber(NamedTuple):
    """A cell's value under each decimal mark that suits it, and its currency or percent sign."""

    values: dict[str, float]
    unit: str = ""


def as_cell(value: Any) -> str:
    """A typed value as text that reads back the same."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        return TypedNumber(str(value).removesuffix(".0")) if math.isfinite(value) else str(value)
    if isinstance(value, dt.timedelta):  # a time of day, formatted as a duration
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value).strip()


def is_missing(cell: str) -> bool:
    return MISSING.fullmatch(cell) is not None


def read_number(cell: str) -> ParsedNumber | None:
    """None if the cell is not a number in any convention."""
    if isinstance(cell, TypedNumber):
        return ParsedNumber(dict.fromkeys(".,", float(cell)))
    text = unicodedata.normalize("NFKC", cell).translate(LOOKALIKES).strip("'")
    if len(cell) > 400 or not (found := FORMATTED.fullmatch(" ".join(text.split()))):
        return None
    signs = "".join(found.group("lead", "sign", "tail", "end"))
    if signs not in ("", "+", "-", "()"):
        return None
    sign, power = -1 if signs in ("-", "()") else 1, int(found["power"] or 0) + SIZES[found["size"]]
    values = {
        mark: sign * float(f"0{re.sub(r'[^0-9]', '', parts[1])}.{parts[2] or 0}e{power}")
        for mark in ".,"
        if (parts := GROUPED[mark].fullmatch(found["digits"]))
    }
    if found["power"] and len(values) == 2:  # a mantissa has no thousands
        values = {mark: values[mark] for mark in values if mark in found["digits"]} or values
    if not values or not all(map(math.isfinite, values.values())):
        return None
    return ParsedNumber(values, found["before"] or found["after"] or "")


def is_number(cell: str) -> bool:
    """A formula counts, so that its column is refused and not passed over."""
    return bool(cell and (PLAIN.fullmatch(cell) or cell == UNCALCULATED or read_number(cell)))


class DateParts(NamedTuple):
    """Three numbers as written, and the orders of year, month and day that they may be in."""

    numbers: tuple[int, ...]
    orders: tuple[str, ...]
    seconds: float = 0.0
    offset: float | None = None
    """Seconds ahead of UTC."""


def _split_clock(text: str) -> tuple[str, float, float | None] | None:
    text = DOTTED_CLOCK.sub(lambda m: m[0].replace(".", ":"), text)
    text = HOUR_ALONE.sub(r"\1:00 \2", PACKED_CLOCK.sub(r"\1 \2:\3:\4", text))
    if ":" not in text or not (clock := CLOCK.search(text)):
        return text, 0.0, None
    hour, minute, second, half, utc, sign, zone_hour, zone_minute = clock.groups()
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", "."))
    offset = 0.0 if utc else None
    if sign:
        offset = float(f"{sign}1") * (3600 * int(zone_hour) + 60 * int(zone_minute or 0))
    rest = f"{text[: clock.start()]} {text[clock.end() :]}".strip()
    return (rest, seconds, offset) if seconds <= 86_400 else None


def _named(digits: list[str], month: int) -> DateParts | None:
    numbers, sizes = [int(part) for part in digits], [len(part) for part in digits]
    if sizes in ([4], [2]):
        return DateParts((numbers[0], month, 1), ("ymd",) if sizes == [4] else ("ym",))
    if len(sizes) != 2 or min(sizes) > 2 or max(sizes) not in (2, 4):
        return None
    orders = ("ymd",) if sizes[0] == 4 else ("dmy", "ymd") if sizes == [2, 2] else ("dmy",)
    return DateParts((numbers[0], month, numbers[1]), orders)


def _numeric(digits: list[str], text: str) -> DateParts | None:
    numbers, sizes = tuple(map(int, digits)), "".join(str(min(len(part), 9)) for part in digits)
    if len(digits) == 2 and text[0].isdigit() and not NUMBER_MARK.search(text.replace("년 ", "")):
        year, month = numbers if sizes[0] == "4" else numbers[::-1]
        return DateParts((year, month, 1), ("ymd",)) if sizes in ("41", "42", "14", "24") else None
    if re.fullmatch("4[12][12]", sizes):
        return DateParts(numbers, ("ymd",))
    if not re.fullmatch("[12][12][24]", sizes) or re.search(r"\d,\d", text):
        return None
    return DateParts(numbers, ("dmy", "mdy", "ymd") if sizes == "222" else ("dmy", "mdy"))


def read_date(cell: str) -> DateParts | None:
    """None if the cell is not shaped like a date. The parts may still be out of range."""
    if found := ISO.fullmatch(cell):
        year, month, day, hour, minute, second = map(int, found.groups("0"))
        return DateParts((year, month, day), ("ymd",), 3600 * hour + 60 * minute + second)
    if not 5 <= len(cell) <= 80 or NO_DATE.fullmatch(cell):
        return None
    if not (split := _split_clock(fold(cell).strip("'"))):
        return None
    text, seconds, offset = split
    if re.fullmatch(r"[12]\.\d{1,18}e\+?0*7", text) and float(text).is_integer():
        text = f"{float(text):.0f}"  # 20200312, saved as if it were a quantity
    elif found := re.fullmatch(r"(\d\d)[,.' ](\d{3})[,.' ](\d{3})(?:[.,]0+)?", text):
        text = "".join(found.groups())
    if found := COMPACT.fullmatch(text):
        text = "-".join(found.groups())
    elif found := QUARTER.fullmatch(text):
        text = f"{int(found[1] or found[4]):04}-{3 * int(found[2] or found[3]) - 2}"
    digits, words = re.findall(r"[0-9]+", text), re.findall(r"[^\W\d_]+", text)
    if not digits or not all(month_of(word) or is_filler(word) for word in words):
        return None
    months = list(filter(None, map(month_of, words)))  # the last counts: "mar" is also Tuesday
    parts = _named(digits, months[-1]) if months else _numeric(digits, text)
    return parts and DateParts(parts.numbers, parts.orders, seconds, offset)


def is_date(cell: str) -> bool:
    return bool(ISO.fullmatch(cell) or read_date(cell))
