"""Forecasts of several series: their futures, the risk of a portfolio, and new days."""
