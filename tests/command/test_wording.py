"""What the command prints: only flags that it has, and amounts as people write them."""

import ast
import re
import shlex
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

import jaxsv as sv
from jaxsv.command.arguments import COMMANDS, as_flag, make_parser
from jaxsv.errors import Command, advise, spell, worded_for
from jaxsv.results.display import Report

PACKAGE = Path(sv.__file__).parent
FLAG = re.compile(r"(?<![\w-])--[a-z]+(?:-[a-z]+)*")
NEEDED = {"update": ["a.nc", "a.csv"], "risk": ["a.csv", "--weights", "w.csv"]}


def running(command):
    args = make_parser().parse_args([command, *NEEDED.get(command, ["a.csv"])])
    return worded_for(Command(command, partial(as_flag, args)))


def parts(node):
    """The strings and calls of the source, without its docstrings."""
    if isinstance(node, ast.Constant | ast.Call):
        yield node
    if not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from parts(child)


@pytest.fixture(scope="module")
def source():
    sources = {path.relative_to(PACKAGE): path.read_text("utf-8") for path in PACKAGE.rglob("*.py")}
    return [(path, node) for path, text in sources.items() for node in parts(ast.parse(text))]


@pytest.fixture
def flags(capsys):
    flags = {}
    for name in COMMANDS:
        with pytest.raises(SystemExit):
            make_parser().parse_args([name, "--help"])
        flags[name] = set(re.findall(r"^  (--[a-z-]+)", capsys.readouterr().out, re.M))
    return flags


def test_every_flag_in_a_message_exists(source, flags):
    advised = set()
    for _, node in source:
        if isinstance(node, ast.Constant):
            advised |= set(FLAG.findall(str(node.value)))
        elif ast.unparse(node.func) == "spell" and isinstance(node.args[0], ast.Constant):
            value = getattr(node.args[-1], "value", ...)
            with running("fit"):
                advised |= set(FLAG.findall(spell(node.args[0].value, value)))
    assert len(advised) > 10
    assert advised <= set().union(*flags.values(), ["--version"])


def test_no_message_spells_an_option_of_the_command_for_python_alone(source):
    """A user's own model, whose messages may, never runs under the command."""
    keyword = re.compile(r" (check=False|(draws|chains|zeros|factors)=)")
    for path, node in source:
        if isinstance(node, ast.Constant) and not {"density", "declared"} & set(path.parts):
            assert not keyword.search(str(node.value)), path


@pytest.mark.parametrize("command", COMMANDS)
def test_no_command_advises_a_flag_that_it_lacks(command, flags):
    options = {"draws": 4000, "check": False, "zeros": "auto", "seasonality": "month"}
    for option, value in options.items():
        with running(command):
            text = spell(option, value)
        (flag,) = FLAG.findall(text)
        assert flag in flags["fit"]
        assert text.startswith("jaxsv fit ") == (flag not in flags[command])


def test_advice_goes_to_whoever_can_take_it():
    def message():
        return f"{advise('a', 'b', risk='c')} {spell('draws', 4000)} {spell('measure')}"

    with running("fit"):
        assert message() == "b --draws 4000 --measure"
    with running("risk"):
        assert message().startswith("c --draws 4000")
    with running("forecast"):
        assert message().startswith("b jaxsv fit --draws 4000")
    assert message() == "a draws=4000 measure="


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("check", False),
        ("dayfirst", True),
        ("dayfirst", False),
        ("date_column", False),
        ("date_column", "Trade date"),
        ("missing", ["B", "no trade"]),
        ("where", {"id": ["it's A=1", "000002"], "kind": ["a"]}),
    ],
)
def test_a_flag_sets_the_option_that_it_spells(option, value):
    with running("fit"):
        words = shlex.split(spell(option, value))
    assert getattr(make_parser().parse_args(["fit", "a.csv", *words]), option) == value


def test_a_name_that_looks_like_an_option_is_left_alone():
    with running("risk"), pytest.raises(sv.InputError, match=r"prices\['check=False'\] has"):
        sv.log_returns(pd.DataFrame({"check=False": [1.0, -1.0]}))


def test_amounts_have_no_exponent():
    table = pd.DataFrame({"loss": [211_400.3, -1234.5678, 999.99, 2.5]})
    cells = Report("", table, []).text().split()[2::2]
    assert cells == ["211,400", "-1,235", "1,000", "2.500"]
