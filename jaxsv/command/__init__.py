"""The command `jaxsv`. Its flags and its JSON are public; its modules are not.

Start at `main.py`, which parses the flags of `arguments.py` and runs one function of `actions.py`.
`series.py` turns the file into returns, and `outputs.py` writes the results. The statistics are
left to the library, whose messages name the flags by `errors.spell` and `errors.advise`.
"""
