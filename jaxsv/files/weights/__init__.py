"""A file of a portfolio's weights: a ticker and a number on each row.

Start at `reading`. `layout` finds the rows and columns, and `units` says what the numbers mean.
"""
