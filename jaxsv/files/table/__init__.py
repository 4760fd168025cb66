"""From rows to named columns of numbers, and the choice of columns and rows among them.

Start at `layout`, which finds the header and the data, and then `parser`.
"""
