"""Files of prices as people save them, read into dated numbers.

Start at `reading`, which takes the steps in order: `formats` gives rows, `table` turns them into
columns, and `dates` gives the index. All three judge single cells with `cells`.
"""
