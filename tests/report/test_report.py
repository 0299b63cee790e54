import json
import re
from dataclasses import replace
from urllib.parse import unquote

import pytest
from synthetic import simulate, small

import qlib
from qlib.report import summary


def paragraph(dataset, *results):
    return summary.methods_paragraph(dataset, results)[0]


def page_of(report, folder):
    report.finish()
    assert json.loads((folder / "run.json").read_text(encoding="utf-8"))["failures"] == []
    return (folder / "report.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def direct(dataset):
    return qlib.measure(dataset, [qlib.SDecay(bands_hz=[1.5, 3, 6], min_snr=2.5)])[0]


@pytest.fixture(scope="module")
def envelopes(dataset):
    return qlib.measure(dataset, [qlib.Envelopes(bands_hz=[3], length_s=150)])[0]


def test_the_paragraph_gives_the_values_applied_and_not_the_parameters(dataset, direct, tmp_path):
    unused = {"vs_km_s": 9.9, "min_snr": 50, "coda_length_s": 20}
    report = qlib.Report("mine", dataset, tmp_path, unused)
    result = qlib.s_decay(direct, vs_km_s=3.21, spreading_exponent=0.9, crossover_km=5000)
    report.add(result)
    text = page_of(report, tmp_path).split('id="for-a-paper"')[1].split("<h2")[0]
    assert "S velocity of 3.21 km/s" in text and "power −0.9" in text and "noise of 2.5" in text
    assert f"at {result.used.distance_km.min():.0f} to {result.used.distance_km.max():.0f}" in text
    assert "Kastelic, Kiratzi" in text
    assert not re.search(r"9\.9|of 50|20 s of coda|5000", text)


def test_no_limit_on_noise_is_claimed_for_a_table(direct, tmp_path):
    columns = ["event", "station", "distance_km", "frequency_hz", "amplitude"]
    direct.used[columns].to_csv(tmp_path / "amplitudes.csv", index=False)
    table = qlib.read_data(tmp_path / "amplitudes.csv")
    text = paragraph(table, qlib.s_decay(*qlib.measure(table, [qlib.SDecay(min_snr=50)])))
    assert "no check of noise" in text
    assert not re.search("signal to noise|clipping|windows|components", text)


def test_the_length_of_coda_is_that_of_the_fit(dataset, envelopes, tmp_path):
    report = qlib.Report("scattering", dataset, tmp_path, {"coda_length_s": 20})
    report.add(qlib.scattering(envelopes, intervals=False))
    text = page_of(report, tmp_path).split('id="for-a-paper"')[1].split("<h2")[0]
    (median_s,) = re.findall(r"at most 150 s after S \(median (\d+) s\)", text)
    assert 30 < int(median_s) < 150 and "20 s" not in text  # the records end before the limit
    assert text.count("Absorption was parted") == 1 and "Phys. Rev. E" in text


def test_sources_are_credited_to_the_medium_that_gave_them(dataset, envelopes):
    medium, layers = qlib.scattering(envelopes), qlib.layers(envelopes, moho_km=32)
    for source, words in ((medium, "a uniform medium"), (layers, "a crust in layers")):
        text = paragraph(dataset, *medium.parts, layers, *qlib.sources_and_sites(source))
        assert re.findall(r"from the coda's level in ([a-z ]+\w)", text) == [words]
    for preferred in ("uniform", "layers"):
        rows = summary.answers([replace(layers, preferred=preferred), medium.total])
        assert [row["quote"] for row in rows] == [preferred == "layers", preferred == "uniform"]


def test_a_paper_run_states_its_own_method_beside_recommended_ones(tmp_path):
    dataset = qlib.read_data(simulate(small(3, 3, coda_s=120), tmp_path / "data"))
    coda, direct = qlib.measure(dataset, [qlib.CodaFactorisation("paper"), qlib.SSpectrum()])
    results = [qlib.moments(coda), qlib.site_ratio(coda), qlib.hvsr(direct)]
    text = paragraph(dataset, *results)
    assert "factorising the spectrum of the coda" in text and "with their own Q" in text
    assert "as we read Grendas and others" in text and "spectra of S were divided" in text
    assert [(row["leads"], row["quote"]) for row in summary.answers(results)] == [
        (True, True),
        (True, False),
        (True, False),
    ]


def test_records_that_were_not_chosen_are_counted_with_their_reason(dataset, direct):
    event = direct.used.event.iloc[0]
    kept = direct.keep(direct.rows.event != event, "a quarry blast")
    text = paragraph(dataset, qlib.s_decay(kept))
    assert "We used 20 of 25 records" in text and "leave out 5 records: a quarry blast." in text
    text = paragraph(dataset, qlib.s_decay(direct.keep("frequency_hz > 2", "microseisms")))
    assert "(25 of them only in some bands or methods): microseisms." in text
    assert "centred on 3 and 6 Hz" in text


def test_a_report_without_results_is_written(dataset, tmp_path):
    assert summary.methods_paragraph(dataset, []) is None
    assert "entered no result" in page_of(qlib.Report("mine", dataset, tmp_path), tmp_path)


def test_a_caution_names_its_bands(direct):
    result = qlib.s_decay(direct)
    bends = [f"The decay bends: {q} within 4.5 km, and no Q beyond." for q in (10, 20, 30)]
    lost = "Many records are lost: 50%; the others give 99."
    cautions = [f"{bends[0]} {lost}", bends[1], f"{bends[2]} {lost}"]
    (row,) = summary.answers([replace(result, table=result.table.assign(caution=cautions))])
    assert row["detail"] == (
        "The decay bends (in all 3 bands). At 3 Hz: Q is 20 within 4.5 km, and no Q beyond. "
        "Many records are lost (at 1.5 and 6 Hz). At 1.5 Hz: 50%; the others give 99."
    )
    assert row["caution"] == (
        "the decay bends (in all 3 bands); many records are lost (at 1.5 and 6 Hz)"
    )


def test_the_first_screen_counts_records_names_a_row_and_links_files(dataset, direct, tmp_path):
    report = qlib.Report("slovenia", replace(dataset, evidence="recorded", truth={}), tmp_path)
    result = qlib.s_decay(direct.keep(direct.rows.record > 1))
    report.add(qlib.s_decay(*qlib.measure(dataset, [qlib.SDecay("paper")])), result)
    report.figure(qlib.plot.q_results([result]), "q", "Q.", "Fig. 8")
    report.table(result.table, "mine", "Mine.", "Table 2")
    report.file(b"1", "notes.txt")
    page = page_of(report, tmp_path)
    first = page.split("<h2")[0]
    assert "23 of 25 records were used" in first and "Quote the row “Decay of direct S”" in first
    assert first.count('class="quote"') == 1
    links = {unquote(link) for link in re.findall(r'href="([^#"]+)"', page)}
    assert all((tmp_path / link).is_file() for link in links)
    assert {"tables/q.csv", "tables/mine.csv", "figures/q.pdf", "run.json", "macros.tex"} < links
    assert "notes.txt" in links and "Fig. 8" not in page and "Table 2" not in page
