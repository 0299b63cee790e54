"""Real recordings, beside a plain ObsPy script's rough values. Evidence: recorded."""

import pytest
from synthetic import measured

import qlib

BANDS_HZ = [1.5, 3, 6, 12]


@pytest.fixture(scope="module")
def friuli(shared):
    return qlib.read_data(shared / "recordings" / "friuli-2019")


def test_friuli_s_decay(friuli):
    (amplitudes,) = qlib.measure(friuli, [qlib.SDecay(bands_hz=BANDS_HZ)])
    assert len(friuli.records) == 404
    assert list(1 / qlib.s_decay(amplitudes, terms="event").table.inverse_q) == pytest.approx(
        [97, 178, 328, 532], rel=0.3
    )
    assert list(qlib.s_decay(amplitudes).table.q) == pytest.approx([59, 98, 155, 225], rel=0.5)


def test_friuli_serves_coda_q_and_not_lg(friuli):
    coda, lg = qlib.measure(friuli, [qlib.CodaSpectral(bands_hz=BANDS_HZ), qlib.LgDecay()])
    assert list(qlib.coda_q(coda).table.q) == pytest.approx([160, 324, 591, 967], rel=0.3)
    assert "regional distances" in qlib.lg_decay(lg).skipped


def test_mt_carmel_is_unresolved_at_low_frequency(shared):
    result = qlib.lg_decay(measured(shared / "recordings" / "mtcarmel-2008", qlib.LgDecay()))
    row = result.table.set_index("frequency_hz").loc[1.5]
    assert row.status == "unresolved" and row.isna().q and 100 < row.q_low < 5000


def test_grsn_lg_decay_stops_below_nyquist():
    result = qlib.lg_decay(measured("grsn", qlib.LgDecay()), terms="event")
    assert list(result.table.q) == pytest.approx([320, 467, 712], rel=0.3)
    assert result.rows.query("frequency_hz > 6").reason.str.contains("Nyquist").all()
