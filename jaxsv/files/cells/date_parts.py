"""The parts of one date, however it is spelled. Which part is the day is for its column to say."""

import re
from typing import NamedTuple

from jaxsv.files.cells.vocabulary import fold, is_filler, month_of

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
    parts = None
    if re.fullmatch(r"[12]\.\d{1,18}e\+?0*7", text) and float(text).is_integer():
        text = f"{float(text):.0f}"  # 20200312, saved as if it were a quantity
    elif found := re.fullmatch(r"(\d\d)[,.' ](\d{3})[,.' ](\d{3})(?:[.,]0+)?", text):
        text = "".join(found.groups())
    if found := COMPACT.fullmatch(text):
        parts = DateParts(tuple(map(int, found.groups())), ("ymd",))
    elif found := QUARTER.fullmatch(text):
        quarter = int(found[2] or found[3])
        parts = DateParts((int(found[1] or found[4]), 3 * quarter - 2, 1), ("ymd",))
    else:
        digits, words = re.findall(r"[0-9]+", text), re.findall(r"[^\W\d_]+", text)
        months = list(filter(None, map(month_of, words)))
        if digits and all(month_of(word) or is_filler(word) for word in words):
            # The last is the month, since "mar" is also Tuesday.
            parts = _named(digits, months[-1]) if months else _numeric(digits, text)
    return parts and DateParts(parts.numbers, parts.orders, seconds, offset)


def is_date(cell: str) -> bool:
    return bool(ISO.fullmatch(cell) or read_date(cell))
