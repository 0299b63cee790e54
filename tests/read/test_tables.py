"""Tables and picks as people save them: the same records, or a message that names the cause."""

import re

import obspy
import pandas as pd
import pytest
from synthetic import save_tables, tables_of

import qlib

COMPARED = ["event", "station", "distance_km", "azimuth_deg", "p_s", "s_s", "s_from", "magnitude"]


@pytest.fixture
def home(folder, tmp_path):
    (tmp_path / "waveforms").symlink_to(folder / "waveforms")
    save_tables(folder, tmp_path)
    return tmp_path


def edit(home, change, encoding="utf-8", names=("events", "stations", "picks")):
    for path in (home / f"{name}.csv" for name in names):
        path.write_bytes(change(path.read_text()).encode(encoding))


def assert_same(home, dataset, **reading):
    found = qlib.read_data(home, **reading).records[COMPARED]
    pd.testing.assert_frame_equal(found, dataset.records[COMPARED], atol=2e-3)


def dated(pattern):
    return lambda text: re.sub(r"(\d{4})-(\d\d)-(\d\d)T", pattern, text)


def european(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";"))


def heading(change):
    return lambda text: change(text.split("\n")[0]) + "\n" + text.split("\n", 1)[1]


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (str, "utf-8-sig"),
        (lambda t: t.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (str, "utf-16-be"),
        (lambda t: "Каталог землетрясений\n\n" + european(t), "cp1251"),
        (lambda t: "Potresi na Krnskem območju;;\n" + european(t), "cp1250"),
        (lambda t: "Séismes\n" + t.replace("\n", "\n\n") + ",,,\n", "cp1252"),
        (heading(str.upper), "utf-8"),
        (lambda t: t.replace(",", " , "), "utf-8"),
        (lambda t: re.sub(r"([^,\n]+)", r'"\1"', t), "utf-8"),
        (
            heading(
                lambda h: (
                    h.replace("latitude", "lat")
                    .replace("longitude", "Lon")
                    .replace("origin_", "")
                    .replace("_km", "")
                    .replace("magnitude", "mag")
                )
            ),
            "utf-8",
        ),
        (
            lambda t: (
                "#"
                + t.replace(",", "|").replace("event|", "EventID|").replace("depth_km", "Depth/km")
            ),
            "utf-8",
        ),
        (dated(r"\1/\2/\3 "), "utf-8"),
        (dated(r"\3 Jan \1 "), "utf-8"),
        (lambda t: re.sub(r"(:\d\d\.\d+)", r"\1Z", t), "utf-8"),
        (
            lambda t: re.sub(r"T(\d\d)(:.{9})", lambda m: f"T{int(m[1]) + 2:02d}{m[2]}+02:00", t),
            "utf-8",
        ),
        (lambda t: t.replace("XX.", ""), "utf-8"),
    ],
)
def test_spellings(home, dataset, change, encoding):
    edit(home, change, encoding)
    assert_same(home, dataset)


def test_one_workbook_with_real_dates(folder, home, dataset):
    with pd.ExcelWriter(home / "bulletin.xlsx") as book:
        for name, table in tables_of(folder).items():
            (home / f"{name}.csv").unlink()
            times = {c: pd.to_datetime(table[c]) for c in table if "time" in c}
            table.assign(**times).to_excel(book, sheet_name=name, startrow=2, index=False)
    assert_same(home, dataset)


def test_day_and_month_that_could_be_either(home):
    edit(home, lambda text: dated(r"\3/\2/\1 ")(text.replace("2020-01-01", "2020-01-02")))
    with pytest.raises(
        qlib.InputError, match=r"events.csv, line 2.*could be either; set date_order"
    ):
        qlib.read_data(home)
    with pytest.raises(qlib.InputError, match="the events run from 2020-01-02"):
        qlib.read_data(home, date_order="dmy")


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        (
            "events",
            heading(lambda h: h.replace("latitude,longitude", "longitude,latitude")),
            "look swapped",
        ),
        ("stations", heading(lambda h: "station,longitude,latitude"), "look swapped"),
        (
            "events",
            lambda t: re.sub(r"(\d+)\.(\d{3})\d*(,[\d.]+,earth)", r"\1\2\3", t),
            "look like metres",
        ),
        ("events", lambda t: re.sub(r"(?<=\d)\.(?=\d)", ",", t), "cells under 7 headings"),
        ("events", lambda t: re.sub(r":\d\d\.\d+", "", t), "origin to the minute"),
        ("events", lambda t: t.split("\n", 1)[1], "events.csv cannot be read as a table"),
        ("picks", lambda t: re.sub(r":\d\d\.\d+", "", t), "has no seconds"),
    ],
)
def test_mistakes_are_named(home, name, change, message):
    edit(home, change, names=[name])
    with pytest.raises(qlib.InputError, match=message):
        qlib.read_data(home)


def test_swapped_coordinates_are_noticed_without_picks(home):
    (home / "picks.csv").unlink()
    edit(home, heading(lambda h: "station,longitude,latitude"), names=["stations"])
    with pytest.raises(qlib.InputError, match="look swapped"):
        qlib.read_data(home)


@pytest.mark.parametrize(
    ("phase", "source"),
    [("Sg", "pick"), ("Lg", "pick"), ("Sn", "P pick"), ("IAML", "P pick"), ("sP", "P pick")],
)
def test_the_phase_map(home, dataset, phase, source):
    edit(home, lambda t: t.replace(",S,", f",{phase},").replace(",P,", ",Pg,"), names=["picks"])
    records = qlib.read_data(home).records
    assert set(records.s_from) == {source}
    assert list(records.s_s) == pytest.approx(list(dataset.records.s_s), abs=0.01)


def test_without_picks_or_depths(home, dataset):
    (home / "picks.csv").unlink()
    edit(home, heading(lambda h: h.replace("depth_km", "remark")), names=["events"])
    found = qlib.read_data(home, default_depth_km=7, vs_km_s=3)
    assert set(found.records.s_from) == {"distance"} and "7 km is assumed" in found.notes[0]
    assert list(found.records.s_s) == pytest.approx(
        list((dataset.records.epicentral_km**2 + 49) ** 0.5 / 3), abs=1e-3
    )


def test_s_before_p_rejects_that_record_alone(home):
    def exchange(text):
        return (
            text.replace("E001,XX.S01,P", "E001,XX.S01,Sg").replace(
                "E001,XX.S01,S,", "E001,XX.S01,P,"
            )
            + "E001,GONE,P,2020-01-01T00:00:20"
        )

    edit(home, exchange, names=["picks"])
    found = qlib.read_data(home)
    assert list(found.records.problem) == ["impossible picks: S is not after P"] + [""] * 24
    assert "1 at stations without waveforms" in str(found)


def test_picks_given_as_times_of_day_may_pass_midnight(tmp_path):
    header = {
        "station": "A",
        "channel": "Z",
        "delta": 0.1,
        "starttime": obspy.UTCDateTime("2020-12-31T23:59"),
    }
    obspy.Trace(pd.Series(range(2000), dtype="int32").to_numpy(), header).write(
        str(tmp_path / "a"), "MSEED"
    )
    (tmp_path / "events.csv").write_text("event,time,lat,lon\n007,2020-12-31 23:59:55,45,10")
    (tmp_path / "picks.csv").write_text(
        "event,station,phase,time\n7,A,P,23:59:59.5\n7,A,S,00:00:03"
    )
    record = qlib.read_data(tmp_path).records.iloc[0]
    assert (record.p_s, record.s_s) == (4.5, 8)


def test_quakeml_arrivals_name_phases_and_rejected_picks_are_left_out(folder, home, dataset):
    catalogue = obspy.read_events(folder / "events.xml")
    for event in catalogue:
        for pick in list(event.picks):
            wrong = obspy.core.event.Pick(
                time=pick.time - 1,
                waveform_id=pick.waveform_id,
                phase_hint=pick.phase_hint,
                evaluation_status="rejected",
            )
            event.picks.append(wrong)
            event.origins[0].arrivals.append(
                obspy.core.event.Arrival(pick_id=pick.resource_id, phase=pick.phase_hint + "g")
            )
            pick.phase_hint, pick.waveform_id.network_code = None, ""
    for name in ("events.csv", "picks.csv"):
        (home / name).unlink()
    catalogue.write(home / "bulletin", "QUAKEML")
    assert_same(home, dataset)


def test_short_cyrillic_names_in_a_windows_code_page(home):
    edit(home, lambda text: text.replace("E001", "Нене Дапути"), "cp1251")
    found = qlib.read_data(home)
    assert found.events.event[0] == "Нене Дапути" and set(found.records.s_from) == {"pick"}
    assert "events.csv is not UTF-8 and is read as cp1251" in str(found)


def sexagesimal(form):
    def spell(match):
        value = float(match[0])
        return form.format(
            d=int(value),
            m=value % 1 * 60,
            wm=int(value % 1 * 60),
            s=value * 60 % 1 * 60,
            h="N" if value > 20 else "E",
        )

    return lambda text: re.sub(r"(?<=,)\d+\.\d+", spell, text)


@pytest.mark.parametrize(
    "form",
    [
        "{d}°{m:.4f}'{h}",
        "{d} {m:.4f}",
        "{d}-{m:.4f}{h}",
        "{h} {d}:{wm}:{s:.2f}",
        "{d}{h}{m:.4f}",
        "{d:02d}{m:07.4f}{h}",
    ],
)
def test_degrees_and_minutes(home, dataset, form):
    edit(home, sexagesimal(form), names=["stations"])
    assert_same(home, dataset)


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.assign(
            depth_km=t.depth_km.map("{}F".format), magnitude=t.magnitude.map("ML {}".format)
        ),
        lambda t: t.assign(depth_km=(t.depth_km * 1000).map("{:.1f} m".format)),
        lambda t: t.assign(**{"Origin time (UTC+9)": t.pop("origin_time") + pd.Timedelta(9, "h")}),
        lambda t: t.assign(time_pdt=t.pop("origin_time") - pd.Timedelta(7, "h")),
        lambda t: t.assign(**{"Local time": t.origin_time + pd.Timedelta(1, "h")}),
        lambda t: t.assign(origin_time=t.origin_time.dt.strftime("%Y-%jT%H:%M:%S.%f")),
        lambda t: t.assign(year=2020, doy=1, time=t.pop("origin_time").dt.time),
        lambda t: t.assign(origin_time=t.origin_time.map(pd.Timestamp.timestamp)),
        lambda t: t.assign(**{"Lon (W)": 360 - t.pop("longitude")}),
        lambda t: t.assign(lat_deg=t.latitude // 1, lat_min=t.pop("latitude") % 1 * 60),
    ],
)
def test_event_columns_as_bulletins_have_them(folder, home, dataset, change):
    events = tables_of(folder)["events"]
    events["origin_time"] = pd.to_datetime(events.origin_time)
    change(events).to_csv(home / "events.csv", index=False)
    assert_same(home, dataset)


def test_one_flat_table_with_the_headings_of_seisbench(folder, home, dataset):
    rows = [
        {
            "source_id": pair.event.name,
            "source_origin_time": obspy.UTCDateTime(pair.event.time_s),
            "source_latitude_deg": pair.event.latitude,
            "source_longitude_deg": pair.event.longitude,
            "source_depth_km": pair.event.depth_km,
            "source_magnitude": pair.event.magnitude,
            "station_network_code": "XX",
            "station_code": pair.station[3:],
            "station_latitude_deg": pair.latitude,
            "station_longitude_deg": pair.longitude,
            "trace_start_time": obspy.UTCDateTime(pair.event.time_s - 10),
            "trace_sampling_rate_hz": 50,
            "trace_P_arrival_sample": (pair.p_s + 10) * 50,
            "trace_S_arrival_sample": (pair.s_s + 10) * 50,
        }
        for pair in dataset.pairs
    ]
    for path in home.glob("*.csv"):
        path.unlink()
    pd.DataFrame(rows).to_csv(home / "metadata.csv", index=False)
    assert_same(home, dataset)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("熊本地震の余震", "cp932"),
        ("汶川地震余震", "gbk"),
        ("경주지진", "cp949"),
        ("花蓮地震", "big5"),
    ],
)
def test_east_asian_code_pages(home, name, encoding):
    edit(home, lambda text: text.replace("E001", name), encoding)
    assert qlib.read_data(home).events.event[0] == name


def test_a_bad_optional_cell_costs_only_itself(home):
    edit(
        home,
        lambda t: re.sub(r"[\d.]+,earthquake", "felt,earthquake", t, count=1),
        names=["events"],
    )
    found = qlib.read_data(home)
    assert list(found.events.magnitude.isna()) == [True] + [
        False
    ] * 4 and "'felt' in line 2" in str(found)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda h: h.replace("longitude", "east"), "lacks the heading longitude"),
        (lambda h: h.replace("origin_time", "time (CST)"), "zone of .* is not known"),
    ],
)
def test_a_refusal_names_the_heading(home, change, message):
    edit(home, heading(change), names=["events"])
    with pytest.raises(qlib.InputError, match=message):
        qlib.read_data(home)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("run.prt", " L STN LAT LONG DATE\n 1 S01 4511.66N 1020.96E 0 0 0"),
        ("visits.csv", "date,lat,lon\nMay,45,3"),
    ],
)
def test_what_only_looks_like_a_table_is_listed(home, dataset, name, text):
    (home / name).write_text(text)
    assert_same(home, dataset)
    assert f"{name}: it only looks like a table" in str(qlib.read_data(home))
