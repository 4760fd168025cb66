"""From bytes to text."""

import codecs
import json
import re

from jaxsv.errors import InputError
from jaxsv.files.cells.vocabulary import ACCENTED_WORDS
from jaxsv.files.options import Options

CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, 1254, 932, 936, 949, 950, 850)] + ["mac_roman"]
PADDING = re.compile(r'\0(?<!\0\0)\0*+(?=[,;|"\s]|$)')
INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u202a-\u202e\u2060]|ï»¿")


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
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError("The file is not text. Pass a table, such as CSV, or its encoding=.")
    if re.match(r"\s*(<(!doctype|html|\?xml|table|head)|\{\s*\"|\[\s*[\[{])", text, re.I):
        raise InputError(
            "The file holds HTML, XML or JSON, as a failed download may. Export it again as CSV."
        )
    return text
