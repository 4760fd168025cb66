"""What the numbers of a file of weights mean. Signs and headings decide, and never their size."""

import re

import numpy as np

from jaxsv._types import HostArray
from jaxsv.errors import InputError
from jaxsv.files.cells.column import Column, mostly
from jaxsv.files.cells.values import read_number
from jaxsv.files.cells.vocabulary import fold
from jaxsv.files.options import Options
from jaxsv.files.table.parser import parse_numbers
from jaxsv.files.weights import headings
from jaxsv.files.weights.layout import Table

HEAD = (
    "Head the column 'weight (%)' if 40 means 40% of the capital, 'amount' if it is money, or "
    "'fraction' if 0.4 means 40%"
)
MOST_LEVERAGE = 4.0
"""The gross exposure beyond which bare numbers under `weight` must have their unit stated."""


def _signed_unit(sizes: Column, stated: set[str]) -> tuple[str, str] | None:
    """The unit that the cells' own signs show, if any, and that sign."""
    numbers = list(filter(None, map(read_number, sizes.cells)))
    signed = {number.unit: row for row, number in enumerate(numbers) if number.unit}
    if len(signed) > 1:
        first, second, *_ = map(sizes.quote, signed.values())
        raise InputError(f"The weights mix units: {first} and {second}. Convert them to one.")
    if not signed:
        return None
    ((sign, row),) = signed.items()
    if re.fullmatch("[A-Z]{3}", sign) and fold(sign) not in headings.CURRENCY:
        raise sizes.error(row, f"is in no known currency. Remove {sign!r}. {HEAD}")
    unit = "percent" if sign == "%" else "amount"
    if stated - {unit}:
        raise sizes.error(row, "conflicts with that heading. Correct the one that is wrong")
    bare = [
        n for n, number in enumerate(numbers) if not number.unit and any(number.values.values())
    ]
    if bare and stated != {"amount"}:  # accountants sign only the first amount
        raise InputError(
            f"Some weights have a {sign} sign, but not {sizes.quote(bare[0])}. Add it."
        )
    return unit, sign


def _settle_mark(sizes: Column, money: bool, signed: bool, options: Options) -> None:
    """Choose the decimal mark, or refuse, where every cell suits both and 1,250 is among them."""
    numbers = [number.values for number in map(read_number, sizes.cells) if number]
    if options.decimal or any(len(values) == 1 for values in numbers):
        return
    for row, values in enumerate(numbers):
        if values["."] == values[","]:
            continue
        mark, other = ",." if "," in sizes.cells[row] else ".,"
        if money and (signed or mark == options.separator):  # money has no three decimals
            options.decimal = other
        elif mark == ("," if options.separator == ";" else "."):
            options.decimal = mark
        else:
            remedy = "Write it with no mark for thousands, and not with three decimals"
            raise sizes.error(row, f"may be {values['.']:g} or {values[',']:g}. {remedy}")
        return


def _check_one_currency(table: Table) -> None:
    for column in table.others:
        if column.words & {"currency", "ccy", "wahrung"} and len(set(column.sample)) > 1:
            raise InputError(
                f"Column {column.name!r} names several currencies, so the amounts may not add up. "
                f"Convert them to one, and name it in their heading, as in 'amount (USD)'."
            )


def read_sizes(table: Table, options: Options) -> tuple[HostArray, bool, str]:
    """The numbers, whether they are money or else fractions of the capital, and why, in words."""
    sizes, heading = table.sizes, table.sizes.heading
    if len(stated := headings.stated_units(heading)) > 1:
        raise InputError(f"The heading {heading!r} names two units. {HEAD}.")
    if signed := _signed_unit(sizes, stated):
        unit, evidence = signed[0], f"their {signed[1]} signs"
    elif stated or sizes.words & headings.WEIGHT:
        unit, evidence = min(stated, default="fraction"), f"the heading {heading!r}"
    else:
        raise InputError(f"No sign and no heading shows the unit of the weights. {HEAD}.")
    _settle_mark(sizes, unit == "amount", bool(signed), options)
    values = parse_numbers(sizes, options) / (100 if unit == "percent" else 1)
    if not (signed or stated) and (gross := np.abs(values).sum()) > MOST_LEVERAGE + 1e-9:
        raise InputError(
            f"Bare numbers under {heading!r} are fractions of the capital, but these would hold "
            f"{gross:,.1f} times the capital. {HEAD} and you do mean such leverage."
        )
    if unit == "amount" and not (signed or headings.currencies(heading)):
        _check_one_currency(table)
    kinds = {"amount": "amounts of money", "percent": "percentages of the capital"}
    kind = kinds.get(unit, "fractions of the capital")
    return values, unit == "amount", f"The weights were read as {kind}, by {evidence}."


def _side_column(others: list[Column]) -> Column | None:
    """Under another heading, such as `Term` or `Rating`, short and sell may mean something else."""
    named = [column for column in others if headings.names_sides(column.heading)]
    for column in others if not named else ():
        if mostly(lambda cell: fold(cell) in headings.SIDES, column.sample):
            if column.words <= {"position", "type"}:
                return column
            if any(headings.SIDES.get(fold(cell)) == -1 for cell in column.cells):
                raise InputError(
                    f"Column {column.name!r} may mark short positions. Head it side if it does, "
                    f"and otherwise delete it."
                )
    if len(named) > 1:
        raise InputError(f"Both {named[0].name!r} and {named[1].name!r} give the side. Keep one.")
    return named[0] if named else None


def with_sides(values: HostArray, table: Table) -> HostArray:
    """The values, negative for the short positions that a column of sides names."""
    if (column := _side_column(table.others)) is not None:
        sides = np.array([headings.SIDES.get(fold(cell), 0) for cell in column.cells])
        for row in np.flatnonzero((sides == 0) & (values != 0)):
            raise column.error(row, "is no side. Write long or short")
        # Where any weight has a minus sign, the signs tell the sides too, and both must agree.
        for row in np.flatnonzero(sides * values < 0) if (values < 0).any() else ():
            remedy = "Write every weight without a sign, or delete that column"
            raise column.error(row, f"conflicts with the sign of its weight. {remedy}")
        values = sides * np.abs(values)
    for column in (column for column in table.others if column.words & headings.COUNT):
        for n, count in enumerate(map(read_number, column.cells)):
            if count and min(count.values.values()) < 0 < values[n]:
                raise column.error(n, "is short, though its weight is not. Give that a minus sign")
    return values
