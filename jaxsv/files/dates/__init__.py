"""From columns to an index of dates. Start at `date_columns`."""
