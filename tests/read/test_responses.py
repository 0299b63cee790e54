"""Responses that are missing, misfiled or in other units, and several sensors at a site."""

from dataclasses import replace

import obspy
import pytest
from synthetic import measured, simulate, small

import qlib


def with_metadata(folder, out, change):
    for name in ("waveforms", "events.xml"):
        (out / name).symlink_to(folder / name)
    inventory = obspy.read_inventory(folder / "stations.xml")
    for channel in inventory[0][0]:
        change(channel)
    inventory.write(out / "stations.xml", "STATIONXML")
    return out


def scale(channel, factor):
    channel.response.response_stages[0].stage_gain *= factor


def in_volts(channel):
    stage, overall = channel.response.response_stages[0], channel.response.instrument_sensitivity
    stage.output_units, stage.stage_gain, overall.value = "V", 1500.0, 1500.0


@pytest.mark.parametrize(
    ("change", "note", "factor"),
    [
        (lambda c: c.response.response_stages.clear(), "taken as flat in velocity from 0.2 Hz", 1),
        (lambda c: setattr(c, "location_code", "00"), "XX.S01.00.BHE for XX.S01..BHE", 1),
        (lambda c: scale(c, 1.1), "miss their stated sensitivity", 1 / 1.1),
        (lambda c: setattr(c.response.response_stages[0], "output_units", "V"), "end in volts", 1),
    ],
)
def test_a_near_miss_is_taken_with_a_note(folder, tmp_path, change, note, factor):
    dataset = qlib.read_data(with_metadata(folder, tmp_path, change))
    found, true = (
        measured(f, qlib.SDecay()).used.query("station == 'XX.S01'") for f in (tmp_path, folder)
    )
    assert list(found.amplitude) == pytest.approx(list(factor * true.amplitude), rel=0.02)
    assert note in str(dataset)


def test_a_blank_location_against_two_is_not_guessed(folder, tmp_path):
    inventory = obspy.read_inventory(with_metadata(folder, tmp_path, str) / "stations.xml")
    station = inventory[0][0]
    station.channels += [channel.copy() for channel in station]
    for i, channel in enumerate(station):
        channel.location_code = "00" if i < 3 else "10"
    inventory.write(tmp_path / "stations.xml", "STATIONXML")
    assert not qlib.read_data(tmp_path).stations.response[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: setattr(c, "response", None), r"sought XX.S01..BH. at 2020-01-01T.*none for it"),
        (
            lambda c: setattr(c, "end_date", obspy.UTCDateTime(2019, 1, 1)),
            r"at 2020-01-01T.*open to 2019-01-01",
        ),
        (lambda c: setattr(c, "code", "H" + c.code[1:]), r"sought XX.S01..BH.*hold XX.S01..HH"),
        (lambda c: scale(c, 1.3), "1.3 times its stated sensitivity"),
        (
            lambda c: setattr(c.response.instrument_sensitivity, "input_units", "nm/s"),
            "1e-09 times",
        ),
        (in_volts, "ends in volts"),
        (lambda c: setattr(c.response.response_stages[0], "input_units", "V"), "'V' is not a unit"),
        (
            lambda c: setattr(c.response.response_stages[0], "stage_gain", 1.0),
            "times its stated sensitivity",
        ),
    ],
)
def test_an_unusable_response_is_named_and_coda_q_goes_on(folder, tmp_path, change, message):
    dataset = qlib.read_data(with_metadata(folder, tmp_path, change))
    s, coda = qlib.measure(dataset, [qlib.SDecay(), qlib.CodaSpectral()])
    own = s.rows[s.rows.station == "XX.S01"]
    assert own.reason.str.contains(message).all() and s.used.record.nunique() == 20
    assert coda.used.record.nunique() == 25


@pytest.mark.parametrize(("units", "metres"), [("m/s", 1), ("nm/s", 1e-9), ("CM/SEC", 1e-2)])
def test_units_of_a_response(folder, tmp_path, units, metres):
    def convert(channel):
        stage, overall = (
            channel.response.response_stages[0],
            channel.response.instrument_sensitivity,
        )
        stage.input_units = overall.input_units = units
        stage.stage_gain = overall.value = overall.value * metres

    found, true = (
        measured(f, qlib.SDecay()).used.amplitude
        for f in (with_metadata(folder, tmp_path, convert), folder)
    )
    assert list(found) == pytest.approx(list(true), rel=1e-4)


def test_three_kinds_of_sensor_give_one_ground_motion(tmp_path):
    scenario, amplitudes = small(2, 2), []
    for sensor in ("broadband", "short period", "accelerometer"):
        receivers = [replace(receiver, sensor=sensor) for receiver in scenario.receivers]
        folder = simulate(replace(scenario, receivers=receivers), tmp_path / sensor)
        amplitudes.append(list(measured(folder, qlib.SDecay()).used.amplitude))
    assert amplitudes[1] == pytest.approx(amplitudes[0], rel=0.02)
    assert amplitudes[2] == pytest.approx(amplitudes[0], rel=0.02)
    low = measured(tmp_path / "short period", qlib.SDecay(bands_hz=[0.15, 3])).rows
    assert (
        low.query("frequency_hz == 0.15")
        .reason.str.startswith("band outside the sensor's range")
        .all()
    )


def test_two_sensors_at_a_site_enter_a_fit_once(tmp_path):
    scenario = small()
    simulate(scenario, tmp_path / "both" / "velocity")
    strong = [replace(receiver, sensor="accelerometer") for receiver in scenario.receivers[:2]]
    (
        simulate(replace(scenario, receivers=strong), tmp_path / "both" / "strong") / "events.xml"
    ).unlink()
    both, alone = (
        measured(f, qlib.SDecay()) for f in (tmp_path / "both", tmp_path / "both" / "velocity")
    )
    assert (
        both.rows.record.nunique() == 35
        and both.rejected.reason.str.startswith("second sensor").all()
    )
    assert list(qlib.s_decay(both).table.inverse_q_low) == pytest.approx(
        list(qlib.s_decay(alone).table.inverse_q_low)
    )


def test_a_boreholes_sensors_are_told_apart_by_location(folder, tmp_path):
    stream = obspy.read(folder / "waveforms" / "E001.mseed").select(station="S01")
    for location in ("00", "10"):
        for trace in stream:
            trace.stats.location = location
        stream.write(tmp_path / location, "MSEED")
    (tmp_path / "events.xml").symlink_to(folder / "events.xml")
    rows = measured(tmp_path, qlib.CodaSpectral(bands_hz=[3])).rows
    assert dict(zip(rows.station, rows.reason == "")) == {"XX.S01.00": True, "XX.S01.10": False}


def test_a_station_with_picks_but_no_coordinates_gives_coda_q_and_can_be_drawn(folder, tmp_path):
    for name in ("waveforms", "events.xml"):
        (tmp_path / name).symlink_to(folder / name)
    dataset = qlib.read_data(tmp_path)
    recipes = [*qlib.q_recipes(), qlib.SSpectrum()]
    served = [m.method for m in qlib.measure(dataset, recipes) if len(m.used)]
    assert served == ["coda_spectral", "coda_envelope"]
    figure = qlib.plot.windows(qlib.load_record(dataset, "E001", "S01"), recipes)
    assert "coda" in [text.get_text() for text in figure.legends[0].get_texts()]
