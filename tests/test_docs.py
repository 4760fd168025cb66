"""The code in the manual runs."""

import re
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[1] / "docs"


@pytest.mark.parametrize("page", ["models", "priors", "fitting", "comparison", "forecasts"])
def test_code_blocks_run(page):
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / f"{page}.md").read_text(), re.S)
    assert blocks
    exec("\n".join(blocks), {})
