"""A page in real Chromium, driven over its debugging pipe."""

import json
import os
import shutil
import subprocess
from contextlib import contextmanager

import pytest
from report_cases import FORMULA, MARKUP, plant

from vppdecomp import solve
from vppdecomp.report.page import write_report

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--remote-debugging-pipe",
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
]
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")


class Tab:
    def __init__(self, process):
        self.events, self._process, self._buffer, self._count, self._session = [], process, b"", 0, {}
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Network", "Log", "Runtime"):
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        self._count += 1
        session = {} if method.startswith("Browser.") else self._session
        message = {"id": self._count, "method": method, "params": params, **session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        return self.wait_for(lambda answer: answer.get("id") == self._count)["result"]

    def wait_for(self, is_wanted):
        while not (found := [event for event in self.events if is_wanted(event)]):
            while b"\0" not in self._buffer:
                chunk = self._process.stdout.read(1 << 20)
                assert chunk, "Chromium ended early"
                self._buffer += chunk
            message, _, self._buffer = self._buffer.partition(b"\0")
            self.events.append(json.loads(message))
        return found[0]

    def evaluate(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True, userGesture=True)
        return answer["result"].get("value")

    def open(self, file):
        """Returns what the page asked for beyond itself, and what it put on the console."""
        self.call("Page.setLifecycleEventsEnabled", enabled=True)
        self.events.clear()
        loader = self.call("Page.navigate", url=file.as_uri())["loaderId"]
        self.wait_for(
            lambda event: event.get("params", {}).items() >= {"loaderId": loader, "name": "load"}.items()
        )
        self.evaluate("0")
        asked = [event["request"]["url"] for event in self._named("Network.requestWillBeSent")]
        said = self._named("Log.entryAdded", "Runtime.consoleAPICalled", "Runtime.exceptionThrown")
        return [url for url in asked if url != file.as_uri() and not url.startswith("data:")], said

    def _named(self, *methods):
        return [event["params"] for event in self.events if event.get("method") in methods]


@contextmanager
def browser(profile):
    # Chromium reads commands from descriptor 3 and answers on 4.
    wiring = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
    command = [*wiring, CHROMIUM, *FLAGS, f"--user-data-dir={profile}"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        try:
            yield Tab(process)
        finally:
            process.terminate()


@pytest.mark.slow
def test_a_page_with_awkward_names_loads_cleanly_offline_and_saves_a_chart(tmp_path):
    case = plant(MARKUP, battery=FORMULA, days=(MARKUP, "=1+1"))
    page = write_report(solve(case, method="ef", out=tmp_path / "run").folder)
    faulty = tmp_path / "faulty.html"
    faulty.write_text('<img src="absent.png">')
    with browser(tmp_path / "profile") as tab:
        assert all(tab.open(faulty)), "the test must be able to see a request and an error"
        assert tab.open(page) == ([], [])
        assert tab.evaluate("document.querySelector('h1').textContent") == MARKUP
        widths = tab.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == tab.evaluate("document.querySelectorAll('figure').length") >= 8
        assert min(widths) > 0
        assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth")
        tab.call(
            "Browser.setDownloadBehavior", behavior="allow", downloadPath=str(tmp_path), eventsEnabled=True
        )
        tab.evaluate("document.querySelector('a[download=\"bids.pdf\"]').click()")
        tab.wait_for(lambda event: event.get("params", {}).get("state") == "completed")
    assert (tmp_path / "bids.pdf").read_bytes().startswith(b"%PDF")
