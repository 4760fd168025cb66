"""From what a user passes to a checked problem and settings.

Start at `make_problem` in `problem.py`, or at `panel/problem.py` for several series. They turn
containers into floats (`arrays.py`), refuse or warn of what looks wrong (`checks.py`, `spacing.py`,
`measure.py`, `regressors.py`), and mark the values that are not plain observations
(`zero_returns.py`). `calendar.py` has the dates. Nothing here changes a user's `y`.
"""
