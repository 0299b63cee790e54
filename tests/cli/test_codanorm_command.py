"""`qlib codanorm`."""

import shutil

import numpy as np
import obspy
import pandas as pd
import pytest

from qlib.cli.main import main

CONF = """[main]
# станция
input_file = HRM.dat
station = HRM
station_lat = 50
station_lon = 100
sd = 4
koef = 2
plot = NO
freqs = 3 6
algorithm = NORMALIZE
"""
LATER = """[main]
sd1 = 4
sd = 4
Tcoda = 90
freqs = 3 1 6 2
channel = N
Vs = 3.5
rms = True
plot = yes
[stations]
HRM = 50 100 hrm.dat unused
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A 3 Hz sine whose S falls with Q = 200 and whose coda is 1000. Picks pass midnight."""
    folder, lines = (
        tmp_path_factory.mktemp("codanorm"),
        ["DATE TIME_E LAT LON K TIME_P TIME_S FILENAME"],
    )
    time_s = np.arange(-10, 120, 0.01)
    for day, latitude in enumerate([50.6, 50.8, 51.0, 51.2], 1):
        km = obspy.geodetics.gps2dist_azimuth(50, 100, latitude, 100)[0] / 1000
        origin, s_s = obspy.UTCDateTime(2004, 1, day, 23, 59, 50), round(km / 3.5, 2)
        level = np.where(abs(time_s - s_s - 1) < 4, 1e7 / km * np.exp(-np.pi * 3 * km / 700), 1000)
        header = {"station": "H", "delta": 0.01, "starttime": origin - 10}
        samples = (level * np.sin(6 * np.pi * time_s)).astype(np.int32)
        stream = obspy.Stream([obspy.Trace(samples, header | {"channel": c}) for c in "NEZ"])
        stream.write(folder / f"Event{day}", "MSEED")
        picks = [str(origin + t)[11:22] for t in (km / 6, s_s)]
        lines.append(f"0{day}.01.2004 23:59:50.0 {latitude} 100 9.2 {' '.join(picks)} event{day}")
    (folder / "hrm.dat").write_text("\n".join(lines))
    (folder / "coda.conf").write_text(CONF, encoding="utf-8")
    return folder


def run(conf, out):
    assert main(["codanorm", str(conf), "--out", str(out)]) == 0
    return pd.read_excel(next(out.glob("*.xlsx")), sheet_name=None)


def edited(home, tmp_path, name, change, encoding="utf-8"):
    path = shutil.copytree(home, tmp_path / "in") / name
    path.write_bytes(change(path.read_text(encoding="utf-8")).encode(encoding))
    return path.with_name("coda.conf")


@pytest.fixture(scope="module")
def expected(home, tmp_path_factory):
    return run(home / "coda.conf", tmp_path_factory.mktemp("out"))["3"]


def test_a_sine_has_its_rms(expected):
    assert list(expected.C_Z) == pytest.approx([1000 / 2**0.5] * 4, rel=0.01)
    assert list(expected.AZIMUTH_AB) == [0] * 4 and expected.FLAGS.isna().all()


def test_the_later_dialect_gives_the_q_put_in(home, tmp_path):
    sheets = run(edited(home, tmp_path, "coda.conf", lambda _: LATER), tmp_path / "out")
    row = sheets["Q"].query("wave == 'S' and frequency_hz == 3")
    assert row.q.item() == pytest.approx(200, rel=0.01) and row.component.item() == "NS"
    assert len(list((tmp_path / "out").glob("*.png"))) == 4


@pytest.mark.parametrize(
    ("name", "change", "encoding"),
    [
        ("coda.conf", str, "cp1251"),
        ("coda.conf", str, "utf-8-sig"),
        ("coda.conf", lambda t: t.replace("\n", "\r\n"), "utf-16"),
        ("coda.conf", str.upper, "utf-8"),
        ("coda.conf", lambda t: t.replace("koef = 2", "coef: 2,0 ; lapse"), "utf-8"),
        ("coda.conf", lambda t: t.replace("3 6", "3, 6"), "utf-8"),
        ("hrm.dat", lambda t: t.replace(" ", "\t"), "utf-16"),
        ("hrm.dat", lambda t: t.replace(" ", ";").replace("50.", "50,"), "cp1251"),
        (
            "hrm.dat",
            lambda t: "Каталог\n\n" + t.lower().replace("date", "date_e") + "\n\n",
            "cp1251",
        ),
        (
            "hrm.dat",
            lambda t: pd.Series([t]).str.replace(r"(0\d)\.01\.2004", r"0401\1", regex=True)[0],
            "utf-8",
        ),
        (
            "hrm.dat",
            lambda t: pd.Series([t]).str.replace(r"(0\d)\.01\.2004", r"2004-01-\1", regex=True)[0],
            "utf-8",
        ),
    ],
)
def test_other_spellings_give_the_same_amplitudes(home, tmp_path, expected, name, change, encoding):
    sheet = run(edited(home, tmp_path, name, change, encoding), tmp_path / "out")["3"]
    pd.testing.assert_frame_equal(sheet.iloc[:, 8:], expected.iloc[:, 8:])


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("coda.conf", "sd = 4", "sd = four", "sd: 'four' is not a number"),
        ("coda.conf", "sd = 4", "sd = 4\nsd = 5", "sd is set twice"),
        ("coda.conf", "algorithm", "algoritm", "Did you mean 'algorithm'"),
        ("coda.conf", "3 6", "3,6", "one number or two"),
        ("coda.conf", "3 6", "3 6\nTcoda = 60", "centres and half-widths"),
        ("coda.conf", "HRM.dat", "other.dat", "other.dat of station HRM is not there"),
        ("coda.conf", "station_lat = 50", "station_lat = 100", "is no latitude"),
        ("hrm.dat", " 9.2", "", "line 2: 7 values under 8 headings"),
        ("hrm.dat", ".01.2004", "/01/2004", "day and month could be either"),
        ("hrm.dat", "event", "lost", "lost1 is not there"),
    ],
)
def test_bad_input_is_named(home, tmp_path, capsys, name, old, new, message):
    conf = edited(home, tmp_path, name, lambda text: text.replace(old, new))
    assert main(["codanorm", str(conf), "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_a_missing_file_is_flagged_and_its_name_stays_text(home, tmp_path):
    conf = edited(home, tmp_path, "hrm.dat", lambda text: text.replace("event2", "=1+1"))
    sheet = run(conf, tmp_path / "out")["3"]
    assert sheet.FILENAME[1] == "=1+1" and "is not there" in sheet.FLAGS[1]
    assert list(sheet.S_NS.notna()) == [True, False, True, True]


def test_nothing_is_written_into_the_input_folder(home, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(home, tmp_path / "in"))
    assert main(["codanorm", "coda.conf"]) == 0
    assert len(list((tmp_path / "in").rglob("*"))) == 6
    assert (tmp_path / "in-codanorm" / "HRM.xlsx").exists()


@pytest.mark.parametrize("algorithm", ["SQRT_SUM_SPECTRUM_AMP", "NORMALIZE"])
def test_codanorms_own_amplitudes_at_hrm(shared, tmp_path, capsys, algorithm):
    home = shutil.copytree(
        shared / "recordings" / "baikal-hrm", tmp_path / "in", copy_function=shutil.copyfile
    )
    conf = home / "coda.conf"
    conf.write_text(conf.read_text().replace("SQRT_SUM_SPECTRUM_AMP", algorithm))
    sheets, peer = run(conf, tmp_path / "out"), pd.read_csv(shared / "peers" / "codanorm_hrm.csv")
    for frequency_hz in (1, 3, 6, 12):
        theirs = peer.query("algorithm == @algorithm and frequency_hz == @frequency_hz").loc[
            :, "DIST_KM":
        ]
        ours = sheets[str(frequency_hz)]
        assert ours[theirs.columns].to_numpy() == pytest.approx(theirs.to_numpy(), rel=1e-3)
        assert pd.isna(ours.FLAGS[0]) and "coda window shortened" in ours.FLAGS[1]
    assert "Two events are too few for a Q" in capsys.readouterr().out


def test_nepal_in_the_later_dialect(shared, tmp_path):
    sheets = run(shared / "recordings" / "nepal-na01" / "coda.conf", tmp_path)
    assert list(sheets) == ["1.5", "3", "6", "12", "Q"]
    assert (sheets["6"].loc[:, "P_NS":"C_Z"] > 0).sum().sum() == 4 * 9
