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

from qlib.base.paths import bundled
from qlib.commands.main import main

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


def run_all(page, finished):
    """Run every cell, wait for the result folder, and scroll to the browser's cell."""
    start_s = time.time()
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    assert finished.stat().st_mtime > start_s
    page.evaluate(
        """() => {
        const notebook = jupyterapp.shell.currentWidget.content;
        const at = notebook.widgets.findIndex(c => c.model.sharedModel.source.includes('.browse('));
        return notebook.scrollToItem(at, 'start');
    }"""
    )


def test_a_record_is_excluded_in_jupyterlab_and_then_rejected(lab, page, folder, tmp_path):
    text = bundled("notebooks", "slovenia.ipynb").read_text(encoding="utf-8")
    (tmp_path / "mine").symlink_to(folder)
    text = text.replace('data: str = \\"twin\\"', 'data: str = \\"mine\\"')
    (tmp_path / "slovenia.ipynb").write_text(text, encoding="utf-8")
    results = tmp_path / "results" / "slovenia" / folder.name
    page.set_default_timeout(LONG_MS)
    page.goto(lab.format("slovenia.ipynb"))
    page.wait_for_function(
        "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status == 'idle'"
    )
    run_all(page, results / "run.json")
    words = page.locator(".widget-html-content")
    expect(words).to_contain_text("Used at", timeout=LONG_MS)
    first = words.text_content().split(". ")[0]
    page.get_by_role("button", name="Next", exact=True).click()
    expect(words).not_to_contain_text(first, timeout=LONG_MS)
    event, station = re.match(r"Event (\S+) at (\S+)\. ", words.text_content()).groups()
    page.get_by_placeholder("Reason for excluding").fill("a lorry, I think")
    page.get_by_role("button", name="Exclude").click()
    expect(words).to_contain_text("run again to apply it", timeout=LONG_MS)
    expect(page.locator(".jupyter-matplotlib canvas").first).to_be_visible()
    page.screenshot(path=tmp_path / "browser.png")
    assert "lorry" not in (results / "tables" / "rejected.csv").read_text()

    run_all(page, results / "run.json")
    page.locator("select", has_text="rejected only").select_option("rejected only")
    expect(words).to_contain_text("(excluded: a lorry, I think)", timeout=LONG_MS)
    rejected = pd.read_csv(results / "tables" / "rejected.csv")
    rejected = rejected[rejected.reason == "excluded: a lorry, I think"]
    assert set(zip(rejected.event, rejected.station)) == {(event, station)}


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
        expect(page.locator(".lead img")).to_be_in_viewport(ratio=1)
        expect(page.locator(".answers")).to_be_in_viewport(ratio=1 if width > 400 else 0.3)
    assert "Decay of direct S" in page.locator(".answers").inner_text()
    assert page.locator("svg").count() >= 5  # a record section an event
    assert not [url for url in asked if not url.startswith(("file:", "data:"))]
