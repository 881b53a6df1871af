"""W&B's own settings and login, against a mock server."""

import gzip
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import wandb
from support import wandb_records

from timepoint.evaluation.dashboard import Dashboard, WandbOptions

KEY = "k" * 40


class _Server(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = json.loads(
            gzip.decompress(body) if self.headers.get("Content-Encoding") == "gzip" else body
        )
        self.server.requests.append(request)
        given, data = request.get("variables") or {}, {}
        if "upsertBucket" in request.get("query", ""):
            project = {"id": "1", "name": given.get("project"), "entity": {"id": "1", "name": "team"}}
            data = {"upsertBucket": {"bucket": {"id": "1", "name": given.get("name"), "project": project}}}
        elif "createRunFiles" in request.get("query", ""):
            data = {"createRunFiles": {"runID": "1", "uploadHeaders": [], "files": []}}
        elif "viewer" in request.get("query", ""):
            data = {"viewer": {"id": "1", "entity": "team", "username": "user", "flags": "{}"}}
        content = json.dumps({"data": data}).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A self-hosted server, known to W&B as after `wandb login --host`: by its settings file and netrc."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Server) as mock:
        mock.requests, host = [], f"127.0.0.1:{mock.server_port}"
        threading.Thread(target=mock.serve_forever, daemon=True).start()
        (tmp_path / "settings").write_text(f"[default]\nbase_url = http://{host}\n")
        (tmp_path / "netrc").write_text(f"machine {host}\n  login user\n  password {KEY}\n")
        for name, value in {"WANDB_CONFIG_DIR": tmp_path, "NETRC": tmp_path / "netrc"}.items():
            monkeypatch.setenv(name, str(value))
        monkeypatch.chdir(tmp_path)
        wandb.teardown()
        yield mock
        wandb.teardown()
        mock.shutdown()


def run(folder, *, preempted=False, **options):
    dashboard = Dashboard(WandbOptions(**options))
    dashboard.start(folder, {})
    dashboard.log({"train/loss": 1.0}, 1)
    if preempted:
        dashboard.mark_preempted()
    dashboard.finish(failed=preempted)
    wandb.teardown()


def opened_runs(server):
    requests = (r["variables"] for r in server.requests if "upsertBucket" in r.get("query", ""))
    return {(given["project"], given["name"]) for given in requests if given.get("project")}


@pytest.mark.filterwarnings("error:W&B failed")
def test_a_login_is_found_and_a_sweeps_settings_hold(server, tmp_path, monkeypatch):
    monkeypatch.setenv("WANDB_PROJECT", "theirs")
    monkeypatch.setenv("WANDB_RUN_ID", "from-agent")
    run(tmp_path / "run", preempted=True)
    assert opened_runs(server) == {("theirs", "from-agent")}
    assert any(request.get("preempting") for request in server.requests)
    assert any("wandb-history.jsonl" in (request.get("files") or {}) for request in server.requests)


@pytest.mark.parametrize("mode", ["offline", "disabled"])
def test_a_stored_mode_holds(server, tmp_path, mode):
    with (tmp_path / "settings").open("a") as settings:
        settings.write(f"mode = {mode}\n")
    run(tmp_path / "run")
    assert not server.requests and any(wandb_records(tmp_path / "run")) == (mode == "offline")


def test_without_a_login_a_run_is_offline_and_its_resume_is_marked(server, tmp_path):
    (tmp_path / "netrc").write_text("")
    marks = []
    for _ in range(2):
        run(tmp_path / "run", project="ours")
        runs = [record.run for record in wandb_records(tmp_path / "run") if record.HasField("run")]
        marks.append(any(one.resume for one in runs))
    assert not server.requests and marks == [False, True]
    assert len({one.run_id for one in runs}) == 1 and runs[0].project == "ours"
