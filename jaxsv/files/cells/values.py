"""What one cell may hold. Its column decides the decimal mark, and which part is the day."""

import math
import re
import unicodedata
from decimal import Decimal
from numbers import Real
from typing import NamedTuple

from jaxsv.files.cells.vocabulary import FILLERS, MONTHS, fold

MISSING = re.compile(
    r"[-\u2013\u2014.:?]*|#?n[./]?[ad]\.?( .*)?|nan|<na>|null|none|nil|missing|holiday|closed"
    r"|k\.a\.|\\n|#[a-z/0]+[!?]|#nv",
    re.I,
)
PLAIN = {mark: re.compile(rf"-?\d+([{mark}]\d+)?([eE][-+]?\d+)?").fullmatch for mark in ".,"}
UNIT = r"[A-Z]{0,3}[$€£¥₹₩₽₺₪₫฿¢]|[A-Z]{3}|zł|Kč|kr\.?|Fr\.?|Rs\.?|Ft|TL|руб\.?|[%円元원]"  # noqa: RUF001
NUMBER = re.compile(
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
ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[ T](?:[01]\d|2[0-3]):\d\d:\d\d)?")
NO_DATE = re.compile(r"-?(\d{1,7}|\d{9,13})([.,]\d+)?|.*[;|].*").fullmatch
COMPACT = re.compile(r"(1[89]\d\d|20\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])")
QUARTER = re.compile(r"(\d{4})[-: ]?q0?([1-4])|q([1-4])[-/ ]?(\d{4})")
CLOCK = re.compile(
    r"(?:(?<=\d)t|(?<![\d:]))(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.? ?m\b\.?)?"
    r" ?(?:(z|utc|gmt)|[a-z]{1,2}[sd]?t)? ?(?:([-+])(\d\d?):?(\d\d)?)?"
    r" ?(?:[a-z]{3,4}|\[.*\]|\(.*\)|[a-z]+/[a-z_]+)?(?= \d{4}$|$)"
)


class TypedNumber(str):
    """A number that a file holds as one, so that its decimal mark is certain."""


class ParsedNumber(NamedTuple):
    """A cell's value under each decimal mark that suits it, and its currency or percent sign."""

    values: dict[str, float]
    unit: str = ""


def as_cell(value: object) -> str:
    """Return a typed value as text that reads back the same."""
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        return TypedNumber(str(value).removesuffix(".0")) if math.isfinite(value) else str(value)
    return str(value).strip()


def is_missing(cell: str) -> bool:
    return MISSING.fullmatch(cell) is not None


def read_number(cell: str) -> ParsedNumber | None:
    """Parse a cell, or return None if it is not a number in any convention."""
    if isinstance(cell, TypedNumber):
        return ParsedNumber(dict.fromkeys(".,", float(cell)))
    text = unicodedata.normalize("NFKC", cell).translate(LOOKALIKES).strip("'")
    if len(cell) > 400 or not (match := NUMBER.fullmatch(" ".join(text.split()))):
        return None
    signs = "".join(match.group("lead", "sign", "tail", "end"))
    sign, power = -1 if signs in ("-", "()") else 1, int(match["power"] or 0) + SIZES[match["size"]]
    values = {
        mark: sign * float(f"0{re.sub(r'[^0-9]', '', parts[1])}.{parts[2] or 0}e{power}")
        for mark in ".,"
        if (parts := GROUPED[mark].fullmatch(match["digits"]))
    }
    if match["power"] and len(values) == 2:  # a mantissa has no thousands
        values = {mark: values[mark] for mark in values if mark in match["digits"]} or values
    if signs not in ("", "+", "-", "()") or not values or math.inf in map(abs, values.values()):
        return None
    return ParsedNumber(values, match["before"] or match["after"] or "")


def is_number(cell: str) -> bool:
    return bool(PLAIN["."](cell) or read_number(cell))


class DateParts(NamedTuple):
    """Three numbers as written, and the orders of year, month and day that they may be in."""

    numbers: tuple[int, ...]
    orders: tuple[str, ...]
    seconds: float = 0.0
    offset: float | None = None  # seconds ahead of UTC


def _split_clock(text: str) -> tuple[str, float, float | None]:
    """Return folded text less its time of day, that time in seconds, and its offset from UTC."""
    text = re.sub(r"^(\d{8})[ t]?(\d\d)(\d\d)(\d\d)$", r"\1 \2:\3:\4", text)
    text = re.sub(r"(?<=\d )(\d\d?)[- ]?([ap]m)$", r"\1:00 \2", text)
    if not (clock := CLOCK.search(text)):
        return text, 0.0, None
    hour, minute, second, half, utc, sign, zone_hour, zone_minute = clock.groups()
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", "."))
    offset = 0.0 if utc else None
    if sign:
        offset = float(f"{sign}1") * (3600 * int(zone_hour) + 60 * int(zone_minute or 0))
    rest = f"{text[: clock.start()]} {text[clock.end() :]}".strip()
    return rest if seconds <= 86_400 else "no time", seconds, offset


def read_date(cell: str) -> DateParts | None:
    """Parse a cell, or return None if it is not shaped like a date. Ranges are not checked."""
    if not 5 <= len(cell) <= 80 or NO_DATE(cell):
        return None
    text, seconds, offset = _split_clock(fold(cell).strip("'"))
    if number := read_number(text):  # 20200312, perhaps formatted as a quantity
        text = "".join({str(v)[:-2] for v in number.values.values() if v % 1 == 0 and v > 1e7})
        text = "-".join(match.groups()) if (match := COMPACT.fullmatch(text)) else ""
    elif match := QUARTER.fullmatch(text):
        text = f"{match[1] or match[4]}-{3 * int(match[2] or match[3]) - 2}"
    digits, words = re.findall(r"[0-9]+", text), re.findall(r"[^\W\d_]+", text)
    if not all(word in MONTHS or word in FILLERS for word in words):
        return None
    numbers, sizes = list(map(int, digits)), "".join(str(min(len(part), 9)) for part in digits)
    if months := [MONTHS[word] for word in words if word in MONTHS]:
        numbers.insert(1, months[-1])
        shapes = {"4[12]?": "ymd", "2": "ym", "22": "dmy ymd", "[12][24]": "dmy"}
    else:
        numbers = numbers[::-1] if sizes in ("14", "24") else numbers
        shapes = {"4[12]{1,2}|[12]4": "ymd", "222": "dmy mdy ymd", "[12][12][24]": "dmy mdy"}
    for shape, orders in shapes.items() if months or "," not in text else ():
        if re.fullmatch(shape, sizes):
            return DateParts((*numbers, 1)[:3], tuple(orders.split()), seconds, offset)
    return None


def is_date(cell: str) -> bool:
    return bool(ISO.fullmatch(cell) or read_date(cell))
