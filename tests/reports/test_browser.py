"""The pages in headless Chromium: nothing on the console, and nothing fetched."""

import json
import os
import shutil
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from polbench.reports import history, history_page, run_report
from polbench.store import Log

from support import report_cases as cases

FLAGS = [
    *(
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-sync",
        "--no-proxy-server",
    ),
    *(
        "--disable-background-networking",
        "--disable-component-update",
        "--enable-logging=stderr",
        "--dump-dom",
    ),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
]


@pytest.fixture
def visit(tmp_path):
    """Load a page from a loopback server. Gives its DOM, its console's lines and what it asked for."""
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on PATH.")
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    origin, net_log = f"http://127.0.0.1:{server.server_port}", tmp_path / "net.json"

    def visit(page):
        (tmp_path / "page.html").write_text(page, encoding="utf-8")
        files = [f"--user-data-dir={tmp_path / 'profile'}", f"--log-net-log={net_log}"]
        command = [browser, *FLAGS, *files, f"{origin}/page.html"]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
        events = [event.get("params", {}) for event in json.loads(net_log.read_bytes())["events"]]
        # The browser's own requests have no origin for an initiator.
        asked = {event["url"] for event in events if event.get("initiator") == origin and "url" in event}
        return done.stdout, [line for line in done.stderr.splitlines() if ":CONSOLE" in line], asked

    yield visit
    server.shutdown()
    server.server_close()


@pytest.fixture
def log(tmp_path):
    with Log(tmp_path / "log.db", write=True) as log:
        yield log


def test_the_report_loads_cleanly(visit, log):
    dom, console, asked = visit(run_report(log, cases.add_run(log, serial="SIM1"), cases.full()))
    assert "End of report" in dom
    assert (console, asked) == ([], set())


def test_the_index_loads_cleanly(visit, log):
    cases.add_month(log)
    dom, console, asked = visit(history_page(history(log)))
    assert "Recalibrate every" in dom
    assert (console, asked) == ([], set())


def test_the_check_sees_a_request_a_broken_plot_and_what_the_policy_blocks(visit):
    broken = '<img src="blocked.png"><svg><path d="M nan 0"/></svg>'
    policy = """<meta http-equiv="Content-Security-Policy" content="default-src 'none'">"""
    _, console, asked = visit(f'<link rel="stylesheet" href="early.css">{policy}{broken}')
    assert any(url.endswith("/early.css") for url in asked)
    assert any("<path> attribute d" in line for line in console)
    assert any("blocked.png" in line for line in console)
