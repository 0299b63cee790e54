"""A small, seeded version of `make validate`. Its bounds allow for so few networks."""

import calibration
import pandas as pd
import pytest
import speed
from plain_obspy import measure_folder


@pytest.mark.parametrize(
    ("case", "networks"),
    [
        ("local", 6),
        ("regional", 8),
        ("sites", 2),
        ("sites, uneven records", 2),
        ("multiple scattering", 5),
    ],
)
def test_recommended_estimates_are_unbiased_and_their_intervals_hold(case, networks):
    rows = pd.DataFrame(
        [row for seed in range(networks) for row in calibration.one_network(case, seed, False)]
    )
    rows = rows.query("estimator == 'recommended' and quantity != 'moment'")
    covered = rows.true.between(rows.low, rows.high)
    assert covered.mean() > 0.85
    # Wide intervals cover anything, so their width is bounded by the errors actually made.
    z = (rows.value - rows.true) / ((rows.high - rows.low) / 4)
    assert 0.6 < z.std() < 1.4
    # No method is off, on average, by as much as one network's standard error.
    assert (z.groupby(rows.method).mean().abs() < 1).all()


def test_a_wrong_model_shows_as_missed_intervals():
    rows = pd.DataFrame(calibration.one_network("local, spreading 0.2 steeper", 0))
    q0 = rows.query("method == 's_decay' and estimator == 'recommended' and quantity == 'q0'").iloc[
        0
    ]
    assert q0.value < 0.85 * q0.true


def test_the_benchmarks_plain_script_makes_our_measurements(folder):
    for gap, count in speed.differences(speed.ours(folder), measure_folder(folder)).values():
        assert gap < speed.AGREEMENT and count == 100


@pytest.mark.parametrize(
    ("quantity", "bias", "coverage", "caution", "fails"),
    [
        ("3 Hz", 0.04, 0.99, 0.0, False),
        ("3 Hz", -0.06, 0.95, 0.0, True),
        ("3 Hz", 0.0, 0.89, 0.0, True),
        ("3 Hz", 0.0, 0.995, 0.0, True),
        ("3 Hz", float("nan"), 0.95, 0.0, True),
        ("3 Hz", 0.0, 0.95, 0.2, True),
        ("q0", 0.056, 0.955, 0.0, False),
        ("q0", 0.08, 0.955, 0.0, True),
    ],
)
def test_validation_fails_only_on_a_miss_that_the_manual_does_not_declare(
    quantity, bias, coverage, caution, fails
):
    row = dict(case="local", method="s_decay", estimator="recommended", quantity=quantity)
    table = pd.DataFrame([row | dict(bias=bias, coverage=coverage, caution=caution)])
    assert len(calibration.undeclared_misses(table)) == fails
