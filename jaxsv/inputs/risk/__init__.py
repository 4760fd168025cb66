"""What forecasts of risk take from the user: a `position.py`, and a rival's `forecast_table.py`."""
