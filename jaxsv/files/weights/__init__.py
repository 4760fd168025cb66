"""A file of a portfolio's weights, with a ticker and a number on each row. Start at `reading`."""
