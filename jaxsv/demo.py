"""Fit the first model of the manual to the S&P 500: `python -m jaxsv.demo`."""

import sys

import jaxsv as sv


def main() -> None:
    """Print the posterior for the daily returns of 1999 to 2018, which ship with `arch`."""
    try:
        from arch.data import sp500
    except ImportError:
        sys.exit("The demo takes its data from the arch package. Run: pip install arch")
    prices = sp500.load()["Adj Close"].rename("S&P 500")
    fit = sv.fit(sv.log_returns(prices), "svlu", seed=1)
    print(fit)
    print("\nThe most volatile days, as a daily standard deviation in percent:")
    print(fit.volatility().nlargest(3, "mean").round(2).rename_axis(None))
    print(f"\nThe next day's 1% value at risk: {fit.forecast().value_at_risk().item():.2f} percent")


if __name__ == "__main__":
    main()
