"""Forecasts of several series, the risk of a portfolio, and the filter that takes in new days.

Start at `scenarios.py`, which simulates the days ahead. `result.py` is what a user sees.
"""
