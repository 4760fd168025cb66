"""What the heading of a column in a file of weights says about it."""

import re

from jaxsv.files.cells.vocabulary import CLOSE, LAST, PRICE, SIZE, TICKER, words_of

NAME = TICKER | words_of("tickers symbols name asset stock security instrument code aktie titre")
WEIGHT = words_of("weight weights weighting wt wgt allocation gewicht gewichtung anteil poids peso")
FRACTION = words_of("fraction fractions")
PERCENT = words_of("percent percentage pct prozent pourcentage porcentaje")
AMOUNT = words_of(
    "amount amounts value marketvalue mv notional betrag wert marktwert kurswert montant valeur "
    "importe valor"
)
CURRENCY = words_of(
    "dollars euros usd eur gbp jpy chf cad aud nzd cny rmb hkd sgd twd krw inr sek nok dkk pln czk "
    "huf try rub ils zar brl mxn"
)
CURRENCY_SIGN = re.compile("[$€£¥₹₩₽₺₪₫฿円元]")
CAPITAL = words_of("portfolio account fund assets capital nav total")
SIZING = WEIGHT | FRACTION | PERCENT | AMOUNT | CURRENCY
PLAIN = SIZING | CAPITAL | words_of("market mkt current position net of in the")
COUNT = SIZE | words_of("quantity qty units contracts lots number nominal anzahl menge quantité")
PRICES = PRICE | CLOSE | LAST | {"per"}
UNRELATED = words_of("cost book par face gain loss pnl change chg return yield short bp bps points")
SIDES = dict.fromkeys(("long", "buy", "l", "b"), 1) | dict.fromkeys(("short", "sell", "s"), -1)
SIDE = words_of("side direction ls seite")


def _in_percent(heading: str) -> bool:
    return "%" in heading or bool(words_of(heading) & PERCENT)


def objection(heading: str) -> str:
    """Why a column with this heading is no weight, with the remedy. Empty if it may be one."""
    words = words_of(heading) - (CAPITAL if _in_percent(heading) else set())
    if words & (COUNT | PRICES):
        return (
            f"Column {heading!r} holds {'a count of shares' if words & COUNT else 'prices'}, and "
            f"that is no weight. Multiply the shares by their prices, in a column headed amount."
        )
    if words & UNRELATED:
        return f"Column {heading!r} is no weight. Add one headed weight, weight (%) or amount."
    return ""


def is_plain(heading: str) -> bool:
    """Whether a heading says that its column sizes the holdings, and says nothing else."""
    return rank(heading) is not None and words_of(heading) <= PLAIN


def rank(heading: str) -> int | None:
    """0 for weights, 1 for amounts, 2 for other shares of the capital, and otherwise None."""
    words, percent = words_of(heading), _in_percent(heading)
    kinds = [
        words & (WEIGHT | FRACTION),
        not percent and (words & AMOUNT or (words & CURRENCY and words <= PLAIN)),
        percent and words <= PLAIN,
    ]
    return None if objection(heading) else next((n for n, fits in enumerate(kinds) if fits), None)


def currencies(heading: str) -> set[str]:
    """The codes and signs of currencies in a heading."""
    return words_of(heading) & CURRENCY | set(CURRENCY_SIGN.findall(heading))


def stated_units(heading: str) -> set[str]:
    """Which of "percent", "amount" and "fraction" a heading states. A mere `weight` states none."""
    words, percent = words_of(heading), _in_percent(heading)
    stated = {
        "percent": percent,
        "amount": currencies(heading) or (words & AMOUNT and not (percent or words & WEIGHT)),
        "fraction": words & FRACTION,
    }
    return {unit for unit, is_stated in stated.items() if is_stated}


def names_sides(heading: str) -> bool:
    """Whether a heading is like `Side` or `Long/Short`."""
    words = words_of(heading)
    return bool(words & SIDE) or len(words & SIDES.keys()) > 1
