"""Vector autoregressions with stochastic volatility, and with volatility in their mean."""
