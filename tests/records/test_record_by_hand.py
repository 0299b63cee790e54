"""Rotation, margins and thresholds, on cases whose answers are known by hand."""

from dataclasses import replace

import numpy as np
import pytest

from qlib.records import build
from qlib.records.quality import second_event_s
from qlib.records.record import Flaw, Record
from qlib.records.traces import Trace


def test_horizontals_at_30_and_120_degrees_turn_to_north_and_east(dataset):
    component = dataset.pairs[0].components[0]
    group = [replace(component, code=c, azimuth_deg=deg) for c, deg in (("1", 30), ("2", 120))]
    codes, matrix = build._rotation(group)
    cos, sin = 3**0.5 / 2, 0.5
    assert codes == "NE"
    assert matrix @ [cos, -sin] == pytest.approx([1, 0])  # what they record of motion northward
    assert matrix @ [sin, cos] == pytest.approx([0, 1])


@pytest.mark.parametrize(
    ("why", "reason"),
    [
        ("gap", "gap: at 12.0 s"),
        ("gap: filled with a constant", "gap: filled with a constant, at 12.0 s"),
        ("record starts too late", "record starts too late: at 13.0 s"),
    ],
)
def test_a_flaw_takes_in_the_half_second_of_taper_on_each_side(dataset, why, reason):
    trace = Trace(dataset.pairs[0].components[0], np.zeros(1000), True, [(200, 300, why)])
    assert build._flaws(trace, 10.0, 100.0, "Z") == [Flaw(11.5, 13.5, "Z", reason)]


@pytest.mark.parametrize(("p_from", "end_s"), [("pick", 19.0), ("predicted", 17.0)])
def test_noise_ends_a_second_before_p_and_a_tenth_sooner_without_a_pick(dataset, p_from, end_s):
    pair = replace(dataset.pairs[0], p_s=20.0, p_from=p_from)
    record = Record(pair, 100.0, 0.0, {"Z": np.zeros(6000)})
    two_samples_s = 0.02
    assert record.noise_span_s("Z", 5.0) == pytest.approx((end_s - 5 - two_samples_s, 5))


@pytest.mark.parametrize(("factor", "expected_s"), [(2.9, None), (3.1, 18)])
def test_a_second_event_must_treble_the_amplitude(factor, expected_s):
    time_s = np.arange(4000) / 100
    counts = np.sin(2 * np.pi * 5 * time_s) * np.where(time_s < 20, 1, factor)
    found_s = second_event_s(counts[None], 100)
    # Two of the three seconds after the one from 18 s are strong.
    assert found_s == expected_s
