"""The words of headings, in the languages of the common sources of prices, and of dates."""

import re
import unicodedata

MATURITY = re.compile(r"\d[-_ ]?(day|week|month|year|yr)")


def fold(text: str) -> str:
    """Return text without case or accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(c for c in letters.replace("ł", "l") if not unicodedata.combining(c))


def words_of(name: str) -> set[str]:
    """Return the folded words of a name such as `AAPL.AdjClose`."""
    spaced = fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return set(re.findall(r"[^\W\d_]+", MATURITY.sub("maturity", spaced)))


DATE = words_of(
    "date dates datetime timestamp time day month year period quarter week tradedate caldt unix "
    "sasdate trddt datadate dlycaldt yr yyyy yyyyq yyyymm yyyymmdd jahr année año anno "
    "datum zeit data fecha dato päivä dátum tarih tanggal ngày дата 日付 日期 年月日 날짜 일자"
)
ADJUSTED = words_of(
    "adj adjusted adjclose adjustedclose bereinigt bereinigter ajustado ajustée ajusté aggiustata "
    "rettificata aangepaste skorygowane 調整後終値 수정종가"
)
CLOSE = words_of(
    "close closing closeprice clsprc schluss schlusskurs clôture fermeture cierre fechamento fecho "
    "chiusura slot slotkoers zamknięcie zamknięcia закрытие закрытия "
    "終値 收盘 收盘价 收盤 收盤價 종가"
)
LAST = words_of("last settle settlement último dernier zuletzt letzter laatste ostatnio")
PRICE = words_of(
    "price prices prc nav kurs preis cours prix precio preço cotação prezzo koers prijs cena "
    "цена курс 価格 价格"
)
SIZE = words_of(
    "volume vol volumen volumi wolumen umsatz stück turnover shares trades "
    "объем 出来高 成交量 거래량"
)
OTHER = SIZE | words_of(
    "open high low prev previous prior pre change chg return returns ret log pct var factor ma sma "
    "ema average avg bid ask time date eröffnung erster hoch tief vortag ouverture haut bas veille "
    "apertura abertura máximo mínimo máxima mínima anterior otwarcie najwyższy najniższy "
    "opnprc hiprc loprc"
)
UNTRADED = words_of("real deflated consumer producer strike")  # prices that nobody paid
KNOWN = DATE | ADJUSTED | CLOSE | LAST | PRICE | OTHER
TICKER = words_of("ticker symbol permno stkcd isin ric")
DECIMAL_COMMA = words_of(
    "datum fecha tarih дата schluss schlusskurs kurs zuletzt clôture cours dernier cierre último "
    "fechamento preço precio chiusura prezzo koers slot zamknięcie цена"
)
"""Headers from places where 1.234 is likely to be over a thousand."""

NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:size]: n for n, name in enumerate(NAMES.split(), 1) for size in (3, 4, 9)}
WEEKDAYS = words_of("monday tuesday wednesday thursday friday saturday sunday")
FILLERS = WEEKDAYS | {day[:3] for day in WEEKDAYS} | words_of("st nd rd th of m 年 月 日 년 월 일")
