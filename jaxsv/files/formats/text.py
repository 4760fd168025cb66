"""From bytes to text, and on to rows of cells with the separator that makes sense of it."""

import codecs
import csv
import json
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from jaxsv.errors import InputError
from jaxsv.files.cells.column import SAMPLE_ROWS
from jaxsv.files.cells.values import is_date, is_number
from jaxsv.files.cells.vocabulary import ACCENTED_WORDS
from jaxsv.files.options import Options

CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, 1254, 932, 936, 949, 950, 850)] + ["mac_roman"]
PADDING = re.compile(r'\0(?<!\0\0)\0*+(?=[,;|"\s]|$)')
INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u202a-\u202e\u2060]|ï»¿")
SEPARATORS = "\t;|, "
NO_SEPARATOR = "\0"
CELL_END, ROW_END = "\x1f", "\x1e"


class Row(NamedTuple):
    """A row that is not blank. Text is split only on demand, since most rows never need it."""

    line: int
    content: str | tuple[str, ...]
    width: int

    @property
    def cells(self) -> tuple[str, ...]:
        text = self.content
        return tuple(map(str.strip, text.split(CELL_END))) if isinstance(text, str) else text

    def cell(self, column: int) -> str:
        text = self.content
        cells = text.split(CELL_END, column + 1) if isinstance(text, str) else text
        return cells[column].strip() if column < len(cells) else ""


def _unicode_form(content: bytes) -> str:
    if (marked := json.detect_encoding(content)) in ("utf-16", "utf-32"):
        return marked
    even, odd = content[:1000:2], content[1:1000:2]
    if abs(even.count(0) - odd.count(0)) > len(even) / 2:
        return "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    return "utf-8"


def _code_page(content: bytes) -> str:
    """Code pages agree on digits, so a wrong guess can garble a name but not a number."""
    lines = [line for line in content[:20_000].splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:200])

    def familiar(encoding: str) -> int:
        words = set(re.findall(r"\w+", sample.decode(encoding, "replace").lower()))
        return sum(len(word) for word in words & ACCENTED_WORDS if not word.isascii())

    best = max(CODE_PAGES, key=familiar)
    if familiar(best) > 1 or not re.search(rb"[\x80-\xff]{3}", sample):
        return best  # lone accents are too few for statistics
    from charset_normalizer import from_bytes

    guess = from_bytes(sample, cp_isolation=CODE_PAGES).best()
    return best if guess is None else guess.encoding


def decode(content: bytes, options: Options) -> str:
    """The text, with one kind of line end."""
    expected = options.encoding or _unicode_form(content)
    try:
        text = content.decode(expected)
    except UnicodeError as error:
        if options.encoding or expected != "utf-8":
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"Line {line} is not {expected} text. Pass another encoding=, or download the "
                f"file again if it was cut short."
            ) from None
        guess = _code_page(content)
        text = content.removeprefix(codecs.BOM_UTF8).decode(guess, "replace")
        options.notes.append(f"encoding taken as {guess}")
    text = PADDING.sub("", text).replace("\x1a", "")
    text = text if text.isascii() else INVISIBLE.sub("", text)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError("The file is not text. Pass a table, such as CSV, or its encoding=.")
    if re.match(r"\s*(<(!doctype|html|\?xml|table|head)|\{\s*\"|\[\s*[\[{])", text, re.I):
        raise InputError(
            "The file holds HTML, XML or JSON, as a failed download may. Export it again as CSV."
        )
    return text


def _split(lines: Iterable[str], separator: str) -> list[str]:
    """The cells of one row, which takes further lines while a quote is open."""
    cells = next(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    return [c[2:-1] if c[:2] == '="' else c for c in map(str.strip, cells)]  # Excel's text


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    start = 0
    while start < len(lines):
        text, end = lines[start].replace(separator, CELL_END), start + 1
        if '"' in text or separator == " ":
            rest = iter(range(start, len(lines)))
            try:
                text = CELL_END.join(_split((f"{lines[n]}\n" for n in rest), separator))
                end = next(rest, len(lines))
                swallowed = (c for s in lines[start + 1 : end] for c in s.split(separator)[:2])
                if any(is_date(cell) or is_number(cell) for cell in swallowed):
                    raise csv.Error
            except csv.Error:
                raise InputError(
                    f"Line {start + 1} has a quote that is not closed, or an overlong cell. "
                    f"Correct it."
                ) from None
        if text and not text.isspace():  # the end of a cell counts as a space
            yield Row(start + 1, text, text.count(CELL_END) + 1)
        start = end


def _score(lines: list[str], separator: str) -> tuple[int, int]:
    """How many lines split into a date and a number, and how many into several cells."""
    rows = [_split([line[:1000]], separator)[:30] for line in lines if separator in line]
    split = [row for row in rows if len(row) > 1 and any(map(is_number, row))]
    dated = sum(any(map(is_date, row)) for row in split)
    return (dated if 2 * dated > len(split) else 0), len(split)


def _separator(lines: list[str], decimal: str | None) -> str:
    sample = [line[:1000] for line in lines[:SAMPLE_ROWS] if line.strip()]
    numbers = [line for line in sample if is_number(line.strip())]
    if 2 * len(numbers) > len(sample) and not any(is_date(n.split(",")[0]) for n in numbers):
        # One column of 1,5 or two of 1 and 5: the header tells, if there is one.
        header = sample[max(sample.index(numbers[0]) - 1, 0)]
        if decimal == "," or "," not in header or not any("," in line for line in numbers):
            return NO_SEPARATOR
    scores = {separator: _score(sample, separator) for separator in SEPARATORS}
    most = max(scores.values())
    for separator, (dated, split) in scores.items():
        # Spaces also stand inside cells, so they come last whatever their score.
        if (dated and 2 * dated > most[0]) or (not most[0] and split and 2 * split > most[1]):
            return separator
    return next((s for s in SEPARATORS[:-1] if any(s in line for line in sample)), NO_SEPARATOR)


def split_text(text: str, options: Options) -> list[Row]:
    """Split text into cells. Blank rows are left out."""
    lines = text.replace(CELL_END, " ").replace(ROW_END, " ").split("\n")
    filled = [line.rstrip(",;") for line in lines[:SAMPLE_ROWS] if line.strip(",; ")]
    wrapped = [line for line in filled if re.fullmatch(r'"(?:[^"]++|"")*+"', line)]
    inner = [line[1:-1] for line in wrapped]
    if 2 * len(wrapped) > len(filled) and any(_score(inner, s)[0] for s in SEPARATORS):
        # A spreadsheet that expects another separator saves each line as one quoted cell.
        lines = [re.sub(r'^"(.*)"[,;]*$', lambda m: m[1].replace('""', '"'), s) for s in lines]
    if declared := re.fullmatch(r'"?sep=([^"\w])"?[,;\s]*', lines[0], re.I):
        lines[0] = ""
    options.separator = declared[1] if declared else _separator(lines, options.decimal)
    if options.separator == " ":
        lines = [line.strip() for line in lines]
    return list(_rows(lines, options.separator))
