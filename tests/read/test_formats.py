"""One data set, saved as different people would save it."""

import gzip
import shutil

import numpy as np
import obspy
import pytest
from obspy.io.sac import SACTrace
from synthetic import altered, save_tables

import qlib

RECIPES = [qlib.SDecay(), qlib.CodaSpectral(), qlib.CodaNormS(lapse_s=60)]


def answers(folder, recipes=RECIPES, **reading):
    measured = qlib.measure(qlib.read_data(folder, **reading), recipes)
    assert all(m.used.record.nunique() == 25 for m in measured)
    return np.concatenate([qlib.estimate_q(m).table.inverse_q for m in measured])


@pytest.fixture(scope="module")
def expected(folder):
    return answers(folder)


def traces(folder):
    for event in obspy.read_events(folder / "events.xml"):
        name = str(event.resource_id).split("/")[-1]
        yield from (
            (name, event, trace) for trace in obspy.read(folder / "waveforms" / f"{name}.mseed")
        )


def as_sac(folder, out):
    inventory = obspy.read_inventory(folder / "stations.xml")
    for name, event, trace in traces(folder):
        origin, where = event.origins[0], inventory.get_coordinates(trace.id)
        sac = SACTrace.from_obspy_trace(trace)
        sac.o, sac.kevnm = origin.time - sac.reftime, name
        sac.a, sac.t0 = (
            p.time - sac.reftime
            for p in event.picks
            if p.waveform_id.station_code == trace.stats.station
        )
        sac.evla, sac.evlo, sac.evdp = origin.latitude, origin.longitude, origin.depth / 1000
        sac.stla, sac.stlo = where["latitude"], where["longitude"]
        sac.write(str(out / f"{name}.{trace.id}"), byteorder="big" if name == "E001" else "little")
    for station in inventory[0]:
        inventory.select(station=station.code).write(str(out / f"{station.code}.pz"), "SACPZ")


def as_sds(folder, out):
    for _, _, trace in traces(folder):
        stats = trace.stats
        name = f"{trace.id}.D.{stats.starttime.year}.{stats.starttime.julday:03d}"
        path = out / str(stats.starttime.year) / "XX" / stats.station / f"{stats.channel}.D" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab") as file:
            trace.write(file, "MSEED")
    shutil.copy(folder / "stations.xml", out / "responses")
    save_tables(folder, out)


def as_rotated(folder, out):
    def rotate(stream):
        for north, east in zip(stream.select(component="N"), stream.select(component="E")):
            n, e, angle = north.data, east.data, np.radians(37)
            for trace, code, a in ((north, "BH1", angle), (east, "BH2", angle + np.pi / 2)):
                trace.data, trace.stats.channel = (
                    np.round(n * np.cos(a) + e * np.sin(a)).astype(np.int32),
                    code,
                )

    out.rmdir()
    inventory = obspy.read_inventory(altered(folder, out, rotate) / "stations.xml")
    for channel in (
        channel for station in inventory[0] for channel in station if channel.code != "BHZ"
    ):
        channel.code, channel.azimuth = ("BH1", 37) if channel.code == "BHN" else ("BH2", 127)
    inventory.write(out / "stations.xml", "STATIONXML")


def as_gse2_with_nordic(folder, out):
    for name, _, trace in traces(folder):
        trace.write(str(out / f"{name}{trace.id}"), "GSE2")
    catalogue = obspy.read_events(folder / "events.xml")
    for pick in (pick for event in catalogue for pick in event.picks):
        pick.waveform_id.channel_code, pick.evaluation_mode = "BHZ", "manual"
    catalogue.write(str(out / "select.out"), "NORDIC")
    shutil.copy(folder / "stations.xml", out)


def as_one_compressed_file(folder, out):
    content = b"".join(path.read_bytes() for path in sorted(folder.glob("waveforms/*")))
    (out / "all events").write_bytes(gzip.compress(content, 1))
    for name in ("events.xml", "stations.xml"):
        shutil.copy(folder / name, out / f"{name[0]}.dat")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "save", [as_sac, as_sds, as_rotated, as_gse2_with_nordic, as_one_compressed_file]
)
def test_the_same_q(folder, tmp_path, expected, save):
    save(folder, tmp_path)
    assert answers(tmp_path) == pytest.approx(expected, rel=0.02)


def test_1_and_2_are_rotated_to_north_and_east(folder, dataset, tmp_path):
    as_rotated(folder, tmp_path)
    true, found = (
        qlib.load_record(d, "E001", "S02").samples for d in (dataset, qlib.read_data(tmp_path))
    )
    for code in "NE":
        assert np.abs(found[code] - true[code]).max() < 1e-3 * np.abs(true[code]).max()


def test_channels_named_only_n_e_z_serve_the_methods_without_a_response(folder, tmp_path):
    def shorten(stream):
        for trace in stream:
            trace.stats.channel, trace.stats.network = trace.stats.channel[-1], ""

    bare = altered(folder, tmp_path / "x", shorten)
    (bare / "stations.xml").unlink()
    save_tables(folder, bare, ["stations"], network=False)
    assert answers(bare, RECIPES[1:]) == pytest.approx(answers(folder, RECIPES[1:]), rel=0.02)


def test_verticals_alone_are_used(folder, tmp_path):
    def keep_z(stream):
        stream.traces = list(stream.select(component="Z"))

    (measured,) = qlib.measure(
        qlib.read_data(altered(folder, tmp_path / "x", keep_z)), [qlib.SDecay()]
    )
    assert set(measured.used.component) == {"Z"} and measured.used.record.nunique() == 25


def test_ground_motion_is_declared_by_units(folder, dataset, tmp_path):
    def to_nm_s(stream):
        for trace in stream:
            trace.data = trace.data / 2.0  # 2e9 counts per m/s

    record = qlib.load_record(
        qlib.read_data(altered(folder, tmp_path / "x", to_nm_s), units="nm/s"), "E001", "S02"
    )
    assert record.samples["Z"].std() == pytest.approx(
        qlib.load_record(dataset, "E001", "S02").samples["Z"].std(), rel=0.01
    )


def test_ground_motion_beside_a_response_is_not_deconvolved_twice(folder, tmp_path):
    def to_m_s(stream):
        for trace in stream:
            trace.data = trace.data / 2e9

    (measured,) = qlib.measure(
        qlib.read_data(altered(folder, tmp_path / "x", to_m_s)), [qlib.SDecay()]
    )
    assert measured.rows.reason.str.contains("set units").all()


@pytest.mark.filterwarnings("ignore")
def test_the_other_formats_of_obspy(tmp_path):
    """Full and dataless SEED, RESP, K-NET, SEISAN and hypoDD, on the samples that ObsPy ships."""
    from obspy.core.util import get_example_file

    from qlib.read.model import Found
    from qlib.read.scan import add_file

    expected = {
        "dataless.seed.BW_FURT": ("channels", 3),
        "RESP.BW.FURT..EHZ": ("channels", 1),
        "fullseed.mseed": ("segments", 3),
        "test.knet": ("segments", 1),
        "2001-01-13-1742-24S.KONO__004": ("segments", 4),
        "example.pha": ("events", 2),
    }
    for name, (kind, count) in expected.items():
        found = Found()
        add_file(shutil.copy(get_example_file(name), tmp_path / "file"), name, "auto", found)
        assert len(getattr(found, kind)) == count, name
