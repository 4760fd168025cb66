"""From what a user passes to a checked problem and settings.

Start at `Problem` in `problem.py`, which each family extends. The other files turn containers into
floats (`arrays.py`), refuse or warn of what looks wrong (`checks.py`, `spacing.py`, `measure.py`,
`regressors.py`), and mark the values that are not plain observations (`zero_returns.py`).
`calendar.py` has the dates. Nothing here changes a user's `y`.
"""
