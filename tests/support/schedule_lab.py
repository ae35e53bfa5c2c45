"""A small simulated bench under a schedule, with a clock to turn and a loopback inbox for its messages."""

import json
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import yaml

from polbench.instruments.sim import Scenario, SimulatedBench
from polbench.procedures.controls import Controls
from polbench.procedures.schedule.schedule_file import load_schedule
from polbench.procedures.schedule.service import run_schedule
from polbench.store import Log

SECRET = "hunter2hunter2"
JOB = {
    "name": "nightly",
    "every": "1 d",
    "bench": "bench.yaml",
    "sequence": "step-b",
    "parameters": {"repeats": 2, "records": 1},
    "publish": "out/calibration.json",
}
VERIFY_FIRST = {"verify_first": "yes", "verify_parameters": {"records": 1}, "limits": "limits.yaml"}


class ScheduledBench:
    """A simulated bench with its schedule and limits files, and a clock that the test turns."""

    def __init__(self, folder, simulated):
        self.folder, self.world, self.now = folder, simulated.world, datetime(2026, 1, 1, 12, tzinfo=UTC)
        self.schedule, self.database = folder / "schedule.yaml", folder / "logs" / "polbench.db"
        self.published, self.turns = folder / JOB["publish"], []
        self.write_jobs({})
        self.write_limits()

    def write_jobs(self, *changes, **keys):
        self.schedule.write_text(yaml.safe_dump(keys | {"jobs": [JOB | change for change in changes]}))

    def pause_job(self, steps="{wait: 1 ms}"):
        """The keys of a job that measures nothing, and so is quick."""
        (self.folder / "pause.yaml").write_text(f"steps: [{steps}]")
        return {"sequence": "pause.yaml", "parameters": {}, "publish": None}

    def write_limits(self, *limits, rule="ilac-g8"):
        # Captures this short leave too much noise for the default tolerances.
        verify = {"cross_polarization": "-25 dB", "polarization": "6 %"}
        content = {"rule": rule, "limits": list(limits), "verify": verify}
        (self.folder / "limits.yaml").write_text(yaml.safe_dump(content))

    def edit_bench(self, change):
        """`change` alters the bench file's content in place."""
        path = self.folder / "bench.yaml"
        content = yaml.safe_load(path.read_text("utf-8"))
        change(content)
        path.write_text(yaml.safe_dump(content), "utf-8")

    def once(self, days=0, progress=lambda _: None, **options):
        self.now += timedelta(days=days)
        options |= {"controls": Controls(now=lambda: self.now, progress=progress), "echo": self.turns.append}
        with Log(self.database, write=True) as log:
            return run_schedule(load_schedule(self.schedule), log, once=True, **options)

    def runs(self):
        with Log(self.database) as log:
            return log.runs()

    def published_run(self):
        return json.loads(self.published.read_text())["source"]["run"]


@contextmanager
def lab_in(folder, **scenario):
    with SimulatedBench(Scenario(**{"record_length": 100_000} | scenario), folder) as simulated:
        yield ScheduledBench(folder, simulated)


@contextmanager
def inbox():
    """It has a `url`, `messages`, GET `calls`, a `status` to answer, and a `gate` that delays that."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            content = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.messages.append(content | {"path": self.path})
            server.gate.wait()
            self.send_response(server.status)
            self.end_headers()
            self.wfile.write(self.path.encode())

        def do_GET(self):
            server.calls.append((self.path, self.headers["Authorization"]))
            server.gate.wait()
            self.send_response(server.status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.messages, server.status, server.gate = [], 200, threading.Event()
        server.url = f"json://user:{SECRET}@127.0.0.1:{server.server_port}/{SECRET}"
        server.calls = []
        server.gate.set()
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.gate.set()
            server.shutdown()
