"""What the command prints: only flags that it has, and amounts as people write them."""

import ast
import re
from pathlib import Path

import pandas as pd
import pytest

import jaxsv as sv
from jaxsv.command.arguments import COMMANDS, PHRASES, make_parser, reword
from jaxsv.results.display import Report

PACKAGE = Path(sv.__file__).parent


def texts(node):
    """Each string of the source but its docstrings, with 1 for what an f-string fills in."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "1" for part in node.values)
    elif isinstance(node, ast.Constant):
        yield str(node.value)
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from texts(child)


@pytest.fixture(scope="module")
def messages():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py"))
    every = {text for tree in trees for text in texts(tree) if " " in text}
    return [
        text for text in every if re.search("|".join(["--", "=", *map(re.escape, PHRASES)]), text)
    ]


@pytest.mark.parametrize("command", COMMANDS)
def test_no_command_advises_a_flag_that_it_lacks(command, messages, capsys):
    flags = {}
    for name in COMMANDS:
        with pytest.raises(SystemExit):
            make_parser().parse_args([name, "--help"])
        flags[name] = set(re.findall(r"^  (--[a-z-]+)", capsys.readouterr().out, re.M))
    advised = set()
    for message in messages:
        for sentence in re.split(r"(?<=\.) (?=[A-Z])", reword(message, command)):
            named = re.findall(r"jaxsv (\w+) -", sentence)
            own = set(re.findall(r"(?<![\w-])--[a-z]+(?:-[a-z]+)*", sentence))
            advised |= own
            if named:  # what follows belongs to the command that is named
                own = set(re.findall(r"jaxsv \w+ (--[a-z-]+)", sentence))
            assert own <= set().union(*(flags[name] for name in named or [command])), sentence
    assert len(advised) > 10


def test_advice_goes_to_the_command_that_can_take_it():
    message = "R-hat is high. Use about draws=4000."
    assert reword(message, "risk") == "R-hat is high. Use about --draws 4000."
    assert reword(message, "forecast") == "R-hat is high. Use about jaxsv fit --draws 4000."


def test_amounts_have_no_exponent():
    table = pd.DataFrame({"loss": [211_400.3, -1234.5678, 999.99, 2.5]})
    cells = Report("", table, []).text().split()[2::2]
    assert cells == ["211,400", "-1,235", "1,000", "2.500"]
