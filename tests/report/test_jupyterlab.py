"""The notebooks and the report in a real browser, which talks to nothing but our own server."""

import os
import re
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

from qlib.cli.main import main
from qlib.core.paths import PACKAGE, bundled

QUIET = "--disable-background-networking --disable-component-update --disable-sync --disable-quic"
OFFLINE = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
LONG_MS = 90_000


@pytest.fixture
def page():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=[*QUIET.split(), OFFLINE]
        )
        yield browser.new_page(viewport={"width": 1280, "height": 1000})
        browser.close()


@pytest.fixture
def notebooks(tmp_path, monkeypatch):
    """The notebooks of a checkout in ``tmp_path``, from which kernels then import qlib."""
    shutil.copytree(PACKAGE, tmp_path / "src" / "qlib")
    (tmp_path / "data").symlink_to(bundled("data"))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "src"))
    return shutil.copytree(bundled("notebooks"), tmp_path / "notebooks")


@pytest.fixture
def lab(tmp_path):
    """The address of a JupyterLab of our own, which serves ``tmp_path``."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    own = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    environment = os.environ | {name: str(tmp_path / ".jupyter") for name in own}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = (
        f"--no-browser --allow-root --ip=127.0.0.1 --port={port} --IdentityProvider.token=test "
        "--expose-app-in-browser --LabApp.news_url=None --LabApp.extension_manager=readonly "
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"
    )
    command = [sys.executable, "-m", "jupyterlab", *options.split()]
    server = subprocess.Popen(command, cwd=tmp_path, env=environment)
    try:
        for _ in range(600):
            with socket.socket() as probe:
                if not probe.connect_ex(("127.0.0.1", port)):
                    break
            time.sleep(0.1)
        yield f"http://127.0.0.1:{port}/lab/tree/{{}}?token=test"
    finally:
        server.terminate()
        server.wait(30)


def wait_for_kernel(page, name):
    page.wait_for_function(
        """name => {
        const shown = window.jupyterapp?.shell.currentWidget;
        const kernel = shown?.sessionContext?.session?.kernel;
        return shown?.context?.path == name && kernel?.status == 'idle';
    }""",
        arg=name,
    )


def go_to(page, text):
    """Scroll to the first cell that holds this text, and make it the active one."""
    page.evaluate(
        """text => {
        const notebook = jupyterapp.shell.currentWidget.content;
        const at = notebook.widgets.findIndex(c => c.model.sharedModel.source.includes(text));
        if (at < 0) throw Error(`no cell holds ${text}`);
        notebook.activeCellIndex = at;
        return notebook.scrollToItem(at, 'start');
    }""",
        text,
    )


def run_all(page, finished):
    """Run every cell, wait for the result folder, and scroll to the browser's cell."""
    start_s = time.time()
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    cells = page.evaluate("jupyterapp.shell.currentWidget.content.model.toJSON().cells")
    errors = [
        (c["source"], o["evalue"]) for c in cells for o in c.get("outputs", ()) if "evalue" in o
    ]
    assert not errors, errors
    assert finished.stat().st_mtime > start_s
    go_to(page, ".browse(")


def run_own(page, source):
    """Write a cell below the active one, run it, and return its output."""
    page.evaluate(
        """async source => {
        await jupyterapp.commands.execute('notebook:insert-cell-below');
        jupyterapp.shell.currentWidget.content.activeCell.model.sharedModel.setSource(source);
        await jupyterapp.commands.execute('notebook:run-cell');
    }""",
        source,
    )
    go_to(page, source)
    return page.locator(".jp-NotebookPanel:visible .jp-Cell.jp-mod-active .jp-OutputArea")


def test_a_record_is_excluded_in_jupyterlab_and_then_rejected(lab, page, folder, tmp_path):
    text = bundled("notebooks", "slovenia.ipynb").read_text(encoding="utf-8")
    (tmp_path / "mine").symlink_to(folder)
    text = text.replace('data: str = \\"twin\\"', 'data: str = \\"mine\\"')
    (tmp_path / "slovenia.ipynb").write_text(text, encoding="utf-8")
    results = tmp_path / "results" / "slovenia" / folder.name
    page.set_default_timeout(LONG_MS)
    page.goto(lab.format("slovenia.ipynb"))
    wait_for_kernel(page, "slovenia.ipynb")
    run_all(page, results / "run.json")
    words = page.locator(".widget-html-content")
    expect(words).to_contain_text("Used at", timeout=LONG_MS)
    first = words.text_content().split(". ")[0]
    page.get_by_role("button", name="Next", exact=True).click()
    expect(words).not_to_contain_text(first, timeout=LONG_MS)
    event, station = re.match(r"Event (\S+) at (\S+)\. ", words.text_content()).groups()
    page.get_by_placeholder("Reason for excluding").fill("a lorry, I think")
    page.get_by_role("button", name="Exclude", exact=True).click()
    expect(words).to_contain_text("Run all cells again to apply it", timeout=LONG_MS)
    expect(page.locator(".jupyter-matplotlib canvas").first).to_be_visible()
    page.screenshot(path=tmp_path / "browser.png")
    assert "lorry" not in (results / "tables" / "rejected.csv").read_text()

    run_all(page, results / "run.json")
    page.locator("select", has_text="rejected only").select_option("rejected only")
    expect(words).to_contain_text("(excluded: a lorry, I think)", timeout=LONG_MS)
    rejected = pd.read_csv(results / "tables" / "rejected.csv")
    rejected = rejected[rejected.reason == "excluded: a lorry, I think"]
    assert set(zip(rejected.event, rejected.station)) == {(event, station)}


def test_a_user_takes_over_a_notebook(notebooks, lab, page, folder, dataset, tmp_path):
    page.set_default_timeout(LONG_MS)
    page.goto(lab.format("notebooks/slovenia.ipynb"))
    wait_for_kernel(page, "notebooks/slovenia.ipynb")
    blank = {"type": "notebook", "path": "notebooks"}
    page.evaluate("blank => jupyterapp.commands.execute('docmanager:new-untitled', blank)", blank)
    assert (notebooks / "Untitled.ipynb").is_file()

    go_to(page, "max_distance_km: float")
    cell = "jupyterapp.shell.currentWidget.content.activeCell.model.sharedModel"
    source = page.evaluate(f"{cell}.source")
    source = re.sub(r"(max_distance_km: float = )\S+", r"\g<1>80.0", source)
    source = source.replace('data: str = "twin"', f"data: str = {str(folder)!r}")
    page.evaluate(f"source => {cell}.setSource(source)", source)
    results = notebooks / "results" / "slovenia" / folder.name
    run_all(page, results / "run.json")
    distances_km = dataset.records.distance_km
    fitted = pd.read_csv(results / "tables" / "q.csv").query("estimator == 'recommended'")
    assert fitted.records.max() == (distances_km <= 80).sum() < len(distances_km)

    words = page.locator(".widget-html-content")
    page.get_by_placeholder("Find event or station").fill("s03 E002")
    page.keyboard.press("Enter")
    expect(words).to_contain_text("Event E002 at XX.S03", timeout=LONG_MS)
    page.get_by_placeholder("Reason for excluding").fill("it hums")
    page.locator("select", has_text="this station always").select_option("this station always")
    page.get_by_role("button", name="Exclude", exact=True).click()
    page.get_by_role("button", name="Restore", exact=True).click()
    expect(words).to_contain_text("Nothing was restored", timeout=LONG_MS)
    page.locator(".widget-vbox").first.screenshot(path=tmp_path / "browser.png")
    expect(run_own(page, "run.finish()  # too early")).to_contain_text("Run all cells again")
    go_to(page, ".browse(")
    row = "every event at XX.S03 (5 records, not yet applied): it hums"
    page.locator(".widget-select select").select_option(row)
    page.get_by_role("button", name="Restore chosen row").click()
    expect(words).to_contain_text("Restored every event at XX.S03", timeout=LONG_MS)
    assert "hums" not in (notebooks / f"exclusions-{folder.name}.csv").read_text()

    own = """near = dataset.keep("distance_km <= 60", "farther than 60 km")
(own,) = qlib.measure(near, [qlib.SDecay()])
mine = qlib.s_decay(own.keep("frequency_hz > 1", "too low for me"))
print(mine.used.record.nunique(), "records in", mine.used.frequency_hz.nunique(), "bands")"""
    expect(run_own(page, own)).to_have_text(f"{(distances_km <= 60).sum()} records in 4 bands")
    for source in (
        "qlib.plot.q_results([mine])",
        "mine.plot()",
        "import matplotlib.pyplot as plt\nplt.plot(mine.used.distance_km, mine.used.snr, 'o');",
    ):
        picture = run_own(page, source).locator("img")
        expect(picture).to_have_count(1)
        expect(picture).to_be_visible()
    page.screenshot(path=tmp_path / "own.png")
    expect(run_own(page, "qlib.__file__")).to_contain_text(str(tmp_path))


def test_the_report_leads_with_its_answer_on_a_desk_and_on_a_phone(page, folder, tmp_path):
    out = tmp_path / "compare" / "mine"
    assert main(["run", "compare", "--data", str(folder), "--out", str(out)]) == 0
    assert main(["index", str(tmp_path)]) == 0
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    for width, height in ((1280, 800), (400, 800)):
        page.set_viewport_size({"width": width, "height": height})
        for path in (tmp_path / "index.html", out / "report.html"):
            page.goto(path.as_uri())
            page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        page.reload()
        if width > 400:  # a phone's first screen goes to the answers and their cautions
            expect(page.locator(".lead img")).to_be_in_viewport(ratio=1)
        expect(page.locator(".answers")).to_be_in_viewport(ratio=1 if width > 400 else 0.7)
    assert "Decay of direct S" in page.locator(".answers").inner_text()
    assert page.locator("svg").count() >= 5  # a record section an event
    assert not [url for url in asked if not url.startswith(("file:", "data:"))]
