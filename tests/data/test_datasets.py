import hashlib
import os
import socket
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pandas as pd
import pytest

import agreeglmm as ag
from agreeglmm.data import datasets
from tests.support import shared_data, shared_path

CONTENT = b"# made up\nsubject,period,sequence,treatment,PK\n1,1,RT,R,10\n1,2,RT,T,12\n"


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    """Every download in this file goes to a loopback server, and every cache to tmp_path."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            host.requests.append(self.path)
            self.send_response(host.status)
            self.end_headers()
            self.wfile.write(host.content)

        def log_message(self, *_):
            pass

    host = HTTPServer(("127.0.0.1", 0), Handler)
    host.requests, host.status, host.content = [], 200, CONTENT
    thread = threading.Thread(target=host.serve_forever, args=(0.01,))
    thread.start()
    monkeypatch.setattr(datasets, "_HOST", f"http://127.0.0.1:{host.server_port}")
    monkeypatch.setattr(datasets, "_cache", lambda: tmp_path / "cache")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("AGREEGLMM_DATA", raising=False)
    yield host
    host.shutdown()
    host.server_close()
    thread.join()


@pytest.fixture
def made_up(monkeypatch):
    entry = replace(datasets._DOWNLOADS["ema_1"], sha256=hashlib.sha256(CONTENT).hexdigest())
    monkeypatch.setitem(datasets._DOWNLOADS, "ema_1", entry)


@pytest.mark.parametrize(
    ("name", "file", "part"),
    [
        ("fda_patch", "fda_patch_cmax", None),
        ("ema_1", "be_replicate", "rds01"),
        ("ema_2", "be_replicate", "rds02"),
        ("oxygen", "oxygen_saturation", None),
    ],
)
def test_originals_give_the_long_tables(name, file, part, monkeypatch, server):
    monkeypatch.setenv("AGREEGLMM_DATA", str(shared_path("originals")))
    expected = shared_data(file)
    if part:
        expected = expected[expected.pop("dataset") == part].reset_index(drop=True)
    frame = ag.datasets.load(name)
    pd.testing.assert_frame_equal(frame, expected)
    assert datasets._DOWNLOADS[name].file in frame.attrs["source"]
    assert frame.attrs["licence"].startswith(("GPL", "CC BY"))
    assert not server.requests


def test_a_download_happens_once(made_up, server, tmp_path):
    for _ in range(2):
        assert ag.datasets.load("ema_1")["y"].tolist() == [10, 12]
    assert server.requests == [f"/{datasets._REPLICATE_BE}/DS01.csv"]
    assert os.listdir(tmp_path / "cache") == ["DS01.csv"]


def test_a_damaged_cache_is_fetched_again(made_up, tmp_path):
    ag.datasets.load("ema_1")
    (tmp_path / "cache" / "DS01.csv").write_bytes(CONTENT[:-2])
    assert ag.datasets.load("ema_1")["y"].tolist() == [10, 12]


@pytest.mark.parametrize(("status", "reason"), [(200, "checksum"), (404, "HTTPError")])
def test_a_bad_download_is_not_kept(made_up, server, tmp_path, status, reason):
    server.status, server.content = status, b"<html>Sign in</html>"
    with pytest.raises(ag.DataError, match=reason):
        ag.datasets.load("ema_1")
    assert not os.listdir(tmp_path / "cache")


def test_offline_the_error_says_which_file_to_put_where(monkeypatch, tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setattr(datasets, "_HOST", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        with pytest.raises(ag.DataError, match="AGREEGLMM_DATA") as error:
            ag.datasets.load("oxygen")
    assert str(tmp_path / "cache" / "sealey.csv") in str(error.value)


def test_the_named_folder_is_filled_once_and_then_never_written(
    made_up, monkeypatch, tmp_path, server
):
    folder = tmp_path / "mine"
    monkeypatch.setenv("AGREEGLMM_DATA", str(folder))
    ag.datasets.load("ema_1")
    os.utime(folder, ns=(0, 0))
    ag.datasets.load("ema_1")
    (folder / "DS01.csv").write_bytes(b"edited")
    with pytest.raises(ag.DataError, match="checksum differs"):
        ag.datasets.load("ema_1")
    assert (folder / "DS01.csv").read_bytes() == b"edited"
    assert folder.stat().st_mtime_ns == 0
    assert len(server.requests) == 1


@pytest.mark.parametrize("name", datasets._BUNDLED)
def test_bundled_sets_load_with_their_source(name):
    frame = ag.datasets.load(name)
    needed = {"study", "sd"} if name == "oximeter_error_sds" else {"subject", "method", "y"}
    assert needed <= set(frame.columns)
    assert frame.attrs["source"].startswith("Simulated") == name.endswith("_simulated")
    assert frame.attrs["licence"]


def test_an_unknown_name_lists_the_known():
    with pytest.raises(ag.DataError, match=r"'cardiac'.*'oxygen'"):
        ag.datasets.load("iris")
