"""What forecasts of risk take from the user: a position, weights, and a rival's forecasts."""
