"""What the public calls return, and how it prints.

Start at `sampled.py`, which has what all fits share, and then `series_fit.py` and `fit.py`. A
result holds a problem and its run, asks `analysis/` for numbers, and puts the user's labels on
them. `display.py` turns each result's report into text and HTML.
"""
