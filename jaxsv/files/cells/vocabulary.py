"""The words of headers and dates, in the languages of the common sources of prices."""

import re
import unicodedata
from functools import lru_cache

MATURITY = re.compile(r"\d[-_ ]?(day|week|month|year|yr)")
DOTLESS_I = "\N{LATIN SMALL LETTER DOTLESS I}"


def fold(text: str) -> str:
    """Text without case or accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold().replace(DOTLESS_I, "i"))
    return "".join(c for c in letters.replace("ł", "l") if not unicodedata.combining(c))


def words_of(name: str) -> set[str]:
    """The folded words of a name such as `AAPL.AdjClose`."""
    spaced = fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return set(re.findall(r"[^\W\d_]+", MATURITY.sub("maturity", spaced)))


ACCENTED_WORDS: set[str] = set()
"""Every word below with its accents, which tell one code page from another."""


def _words(text: str) -> frozenset[str]:
    ACCENTED_WORDS.update(text.split())
    return frozenset(fold(text).split())


DATE = _words(
    "date dates datetime timestamp time day month year period quarter week tradedate caldt unix "
    "sasdate trddt datadate dlycaldt yr yyyy yyyyq yyyymm yyyymmdd jahr année año anno "
    "datum zeit data fecha dato päivä dátum tarih tanggal ngày дата 日付 日期 年月日 날짜 일자"
)
ADJUSTED = _words(
    "adj adjusted adjclose adjustedclose bereinigt bereinigter ajustado ajustée ajusté aggiustata "
    "rettificata aangepaste skorygowane 調整後終値 수정종가"
)
CLOSE = _words(
    "close closing closeprice clsprc schluss schlusskurs clôture fermeture cierre fechamento fecho "
    "chiusura slot slotkoers zamknięcie zamknięcia slutkurs stängningskurs sluttkurs lukkekurs "
    "kapan\u0131ş закрытие закрытия 終値 收盘 收盘价 收盤 收盤價 종가"
)
LAST = _words(
    "last settle settlement último dernier zuletzt letzter laatste ostatnio senaste şimdi terakhir"
)
PRICE = _words(
    "price prices prc nav kurs preis cours prix precio preço cotação prezzo koers prijs cena pris "
    "fiyat цена курс 価格 价格"
)
SIZE = _words(
    "volume vol volumen volumi wolumen umsatz stück turnover shares trades "
    "объем 出来高 成交量 거래량"
)
OTHER = SIZE | _words(
    "open high low prev previous prior pre change chg return returns ret log pct var factor ma sma "
    "ema average avg bid ask time date eröffnung erster hoch tief vortag ouverture haut bas veille "
    "apertura abertura máximo mínimo máxima mínima anterior otwarcie najwyższy najniższy "
    "opnprc hiprc loprc"
)
UNTRADED = _words("real deflated consumer producer strike")
"""Kinds of price that nobody paid for the asset."""
KNOWN = DATE | ADJUSTED | CLOSE | LAST | PRICE | OTHER
TICKER = _words("ticker symbol permno stkcd isin ric")
DECIMAL_COMMA = _words(
    "datum fecha tarih дата schluss schlusskurs kurs zuletzt clôture cours dernier cierre último "
    "fechamento preço precio chiusura prezzo koers slot zamknięcie цена"
)
"""Headers from places where 1.234 is likely to be over a thousand."""

MONTH_NAMES = (
    "january januar jänner janvier enero janeiro gennaio januari styczeń stycznia ocak января",
    "february februar février febrero fevereiro febbraio februari luty lutego şubat февраля",
    "march märz mrz maerz mars marts marzo março maart mrt marzec marca mart марта",
    "april avril abril aprile kwiecień kwietnia nisan апреля",
    "may mai mayo maio maggio mei maj maja mayis мая май",
    "june juni juin junio junho giugno czerwiec czerwca haziran июня июнь",
    "july juli juillet julio julho luglio lipiec lipca temmuz июля июль",
    "august août agosto augustus augusti sierpień sierpnia ağustos августа",
    "september septembre septiembre setembro settembre wrzesień września eylül сентября",
    "october oktober octobre octubre outubro ottobre październik października ekim октября",
    "november novembre noviembre novembro listopad listopada kasim ноября",
    "december dezember décembre diciembre dezembro dicembre grudzień grudnia aralik декабря",
)
MONTHS = list(map(_words, MONTH_NAMES))
WEEKDAYS = _words(
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag "
    "freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes "
    "miércoles jueves viernes sábado domingo segunda terça quarta quinta sexta lunedì martedì "
    "mercoledì giovedì venerdì sabato domenica maandag dinsdag woensdag donderdag vrijdag zaterdag "
    "zondag"
)
FILLERS = _words(
    "st nd rd th er of de del den feira m \u0433 года 年 月 日 火 水 木 金 土 년 월 일"
)


def may_head_dates(heading: str) -> bool:
    return not heading or bool(words_of(heading) & DATE)


@lru_cache(maxsize=1024)
def month_of(word: str) -> int | None:
    """The month that a folded word names or abbreviates."""
    found = [n for n, names in enumerate(MONTHS, 1) if any(m.startswith(word) for m in names)]
    return found[0] if len(found) == 1 and len(word) >= 3 else None


@lru_cache(maxsize=1024)
def is_filler(word: str) -> bool:
    """Whether a folded word can stand in a date and add nothing, as a weekday does."""
    return word in FILLERS or (len(word) > 1 and any(day.startswith(word) for day in WEEKDAYS))
