"""The tests of a backtest reject a true model as often as they say, and a false one more often."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

from jaxsv.analysis.forecast.coverage import count_probabilities, coverage_tests, traffic_light
from jaxsv.analysis.forecast.scoring import standard_error


def normal_sums(histories, days, horizon):
    daily = np.random.default_rng(1).normal(size=(histories, days + horizon - 1))
    return np.lib.stride_tricks.sliding_window_view(daily, horizon, 1).sum(-1) / horizon**0.5


def rejected(exceeded, level, horizon):
    table = pd.DataFrame([coverage_tests(1.0 * row, level, horizon) for row in exceeded])
    return (table.filter(like="_p") < 0.05).mean()


def test_one_day_has_binomial_counts_and_basels_zones():
    probabilities, binomial = count_probabilities(250, 0.01, 1), stats.binom(250, 0.01)
    assert_allclose(probabilities, binomial.pmf(np.arange(251)), atol=1e-13)
    zones = [traffic_light(count, probabilities) for count in range(12)]
    assert zones == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2
    six, none = (coverage_tests(1.0 * (np.arange(250) < count), 0.01) for count in (6, 0))
    assert six["kupiec_p"] == pytest.approx(binomial.sf(5))
    assert none["kupiec_p"] == pytest.approx(binomial.pmf(0) + binomial.sf(5))
    assert none["independence_p"] == 1


@pytest.mark.parametrize("days", [250, 1000])
@pytest.mark.parametrize("level", [0.01, 0.05])
def test_counts_of_overlapping_sums_have_the_tail_that_the_light_assumes(days, level):
    counts = (normal_sums(4000, days, 10) < stats.norm.ppf(level)).sum(1)
    shares = np.bincount(counts, minlength=days + 1) / len(counts)
    assumed = count_probabilities(days, level, 10).cumsum()
    assert_allclose(shares.cumsum()[assumed > 0.9], assumed[assumed > 0.9], atol=0.012)


@pytest.mark.parametrize(
    ("horizon", "days", "level", "least"),
    [(1, 250, 0.01, 0.02), (1, 250, 0.05, 0.03), (10, 250, 0.01, 0.01), (10, 250, 0.05, 0.03)]
    + [
        pytest.param(
            horizon, 1000, level, 0.03, marks=[pytest.mark.long, pytest.mark.before_release]
        )
        for horizon in (1, 10)
        for level in (0.01, 0.05)
    ],
)
def test_a_true_model_is_rejected_one_time_in_twenty(horizon, days, level, least):
    """With fewer than two exceedances nothing can cluster, which lowers the `least` share."""
    shares = rejected(normal_sums(1500, days, horizon) < stats.norm.ppf(level), level, horizon)
    assert shares.between(least, 0.068).all(), shares


def test_a_wrong_rate_and_clustering_are_each_found_by_their_own_test():
    y = normal_sums(300, 250, 1)
    shares = rejected(y < stats.norm.ppf(0.1), 0.05, 1)
    assert min(shares["kupiec_p"], shares["christoffersen_p"]) > 0.75
    assert shares["independence_p"] < 0.09
    h = signal.lfilter([0.22], [1, -0.97], np.random.default_rng(2).normal(size=y.shape))
    y *= np.exp(h / 2)
    assert rejected(y < np.quantile(y, 0.05), 0.05, 1)["independence_p"] > 0.4


def test_days_left_out_do_not_make_the_rest_look_clustered():
    exceeded = np.where(np.arange(250) % 200 < 50, normal_sums(500, 250, 1) < -1.645, np.nan)
    assert 0.02 < rejected(exceeded, 0.05, 1)["independence_p"] < 0.08


@pytest.mark.parametrize(("horizon", "days"), [(1, 250), (1, 1000), (10, 250), (10, 1000)])
def test_a_difference_is_beyond_two_standard_errors_one_time_in_twenty(horizon, days):
    gaps = normal_sums(2000, days, horizon)
    limits = 1.96 * np.array([standard_error(row, horizon) for row in gaps])
    assert 0.035 < (abs(gaps.mean(1)) > limits).mean() < 0.068
    assert (gaps.mean(1) + 3 * (horizon / days) ** 0.5 > limits).mean() > 0.65


def test_a_sample_within_one_horizon_has_no_standard_error():
    assert np.isnan(standard_error(np.arange(10.0), 10))
