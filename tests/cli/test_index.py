import json
import re

import qlib
from qlib.cli.main import main


def test_the_index_links_every_item_under_its_number(dataset, tmp_path):
    report = qlib.Report("virginia", dataset, tmp_path / "virginia" / "my data")
    result = qlib.coda_q(qlib.measure(dataset, [qlib.CodaSpectral()])[0])
    report.add(result)
    report.figure(qlib.plot.q_results([result]), "q", "Q.", "Fig. 19")
    report.figure(qlib.plot.windows(None, []), "absent", "Windows.", "Fig. 8")
    report.table(qlib.published.claims("virginia"), "claims", "Claims.", evidence="published")
    report.finish()
    assert main(["index", str(tmp_path)]) == 0
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    links = [link.replace("%20", " ") for link in re.findall(r'href="([^#"]+)"', page)]
    assert len(links) > 5 and all((tmp_path / link).is_file() for link in links)
    assert page.rindex("Fig. 8<") < page.rindex("Fig. 19<") and "no record is usable" in page
    assert f"{result.power_law.q0:.0f} (" in page and page.count("data:image/png") == 2
    assert "1498" in page and "Table 8" in page


def test_the_index_opens_a_run_of_an_earlier_release(dataset, tmp_path):
    report = qlib.Report("virginia", dataset, out := tmp_path / "virginia" / "old")
    result = qlib.coda_q(qlib.measure(dataset, [qlib.CodaSpectral()])[0])
    report.add(result)
    report.figure(qlib.plot.q_results([result]), "q", "Q.", "Fig. 19")
    report.finish()
    run = json.loads((out / "run.json").read_text(encoding="utf-8"))
    del run["items"][0]["label"]
    for key in ("leads", "quote", "records"):
        del run["answers"][0][key]
    (out / "run.json").write_text(json.dumps(run))
    assert main(["index", str(tmp_path)]) == 0
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert f"{result.power_law.q0:.0f} (" in page and "figures/q.pdf" in page


def test_a_users_index_is_kept(tmp_path, capsys):
    (tmp_path / "index.html").write_text("mine")
    assert main(["index", str(tmp_path)]) == 2 and "not written by qlib" in capsys.readouterr().err
