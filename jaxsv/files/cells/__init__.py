"""What one cell can be: a number, a date, a familiar heading or no value.

Start at `column`, whose `Column` is what the other packages pass to each other.
"""
