"""From a path to rows of cells, or straight to columns for Parquet and Stata.

Start at `archives`, which reads the bytes, and then `text`, which defines `Row`.
"""
