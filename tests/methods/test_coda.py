import numpy as np
import obspy
import pytest
from synthetic import measured, simulate, small

import qlib

RECIPES = [(qlib.CodaSpectral, e) for e in ("paper", "recommended")]
RECIPES += [(qlib.CodaEnvelope, e) for e in ("paper", "recommended", "codaq")]


@pytest.fixture(scope="module")
def by_hand(tmp_path_factory):
    """Noise that decays as exp(-0.05 t) / t at all frequencies: Q = π f / 0.05. No response."""
    folder, generator = tmp_path_factory.mktemp("coda"), np.random.default_rng(0)
    time_s, lines = np.arange(-30, 100, 0.02), ["event,time,lat,lon,depth"]
    envelope = 1 + (time_s > 10) * 1e7 * np.exp(-0.05 * time_s) / np.maximum(time_s, 10)
    for hour in range(24):
        origin = obspy.UTCDateTime(2020, 1, 1, hour, 0, 7)
        header = {"station": "A", "channel": "HHZ", "delta": 0.02, "starttime": origin - 30}
        samples = (envelope * generator.normal(0, 10, len(time_s))).astype(np.int32)
        obspy.Trace(samples, header).write(str(folder / f"{hour}.mseed"), "MSEED")
        lines.append(f"e{hour},{origin},45.3,10,10")
    (folder / "events.csv").write_text("\n".join(lines))
    (folder / "stations.csv").write_text("station,lat,lon\nA,45,10")
    return folder


@pytest.mark.parametrize(("recipe", "estimator"), RECIPES)
def test_a_coda_made_by_hand_gives_its_q(by_hand, recipe, estimator):
    table = qlib.coda_q(measured(by_hand, recipe(estimator, [6, 12]))).table
    assert list(table.q) == pytest.approx([np.pi * 6 / 0.05, np.pi * 12 / 0.05], rel=0.08)
    assert table.lapse_start_s.between(20, 23).all()


def test_q_by_lapse_time_grows_where_the_truth_does(tmp_path):
    scenario = small(
        qc_growth_per_100_s=1.0, coda_s=100, radius_km=25, noise_m_s=1e-11, components="Z"
    )
    coda = measured(simulate(scenario, tmp_path), qlib.CodaSpectral(bands_hz=[6]))
    q = qlib.coda_q_by(coda, "lapse")[0].set_index("lapse_from_s").q
    assert q[30] < q[50] < q[80] and q[80] > 1.5 * q[30]
    assert len(qlib.coda_q_by(coda, "station")[0]) == 5
