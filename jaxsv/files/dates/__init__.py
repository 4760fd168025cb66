"""From columns to an index of dates, in the one reading that the whole column bears out.

Start at `date_columns`, which hands its column to `written_dates` or `numeric_dates`.
"""
