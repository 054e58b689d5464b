"""What the SDK sends, repeats and raises, given scripted replies that a service rarely gives."""

import io
import socket
import sys
import threading
import time
import tracemalloc
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from multiprocessing import get_context

import httpx
import numpy as np
import pytest

import postred_client as sdk

ID = "a" * 64
READY = {"id": ID, "status": "ready"}
RUNNING = {"id": ID, "status": "running", "progress": {"stage": "balancing", "fraction": 0.5}}


class Script(httpx.BaseTransport):
    """Gives its replies in turn, and the last one ever after."""

    def __init__(self, *replies):
        self.replies, self.sizes = list(replies), []

    def handle_request(self, request):
        self.sizes.append(sum(map(len, request.stream)))
        assert self.sizes[-1] == int(request.headers.get("content-length", 0))
        reply = self.replies.pop(0) if len(self.replies) > 1 else self.replies[0]
        if isinstance(reply, Exception):
            raise reply
        return httpx.Response(200, json=reply) if isinstance(reply, dict) else reply


@pytest.fixture
def pauses(monkeypatch):
    """The pauses taken, on a clock that only they advance."""
    taken = []
    monkeypatch.setattr(time, "sleep", taken.append)
    monkeypatch.setattr(time, "monotonic", lambda: sum(taken))
    return taken


def client_of(*replies, **options):
    script = Script(*replies)
    return sdk.Client(transport=script, **options), script


def test_a_lost_connection_and_a_busy_service_get_the_whole_body_again(pauses):
    busy = httpx.Response(429, headers={"retry-after": "5"})
    client, script = client_of(httpx.ReadError("reset"), httpx.Response(502), busy, READY)
    assert client.reduce(G=np.ones((1000, 1000))).id == ID
    assert len(script.sizes) == 4
    assert min(script.sizes) > 8_000_000
    assert pauses[-1] >= 5


@pytest.mark.parametrize(
    ("reply", "kind"),
    [
        (httpx.ReadTimeout("slow"), sdk.ConnectionFailedError),
        (httpx.Response(500, text="oops"), sdk.PostredError),
        (httpx.Response(413, text="Content Too Large"), sdk.LimitExceededError),
        (httpx.Response(200, text="<html>"), sdk.PostredError),
        ({"hello": "another service"}, sdk.PostredError),
    ],
)
def test_other_failures_are_not_repeated(pauses, reply, kind):
    client, script = client_of(reply)
    with pytest.raises(kind, match=r"127\.0\.0\.1:8000"):
        client.get(ID)
    assert len(script.sizes) == 1


def test_retries_end(pauses):
    client, _ = client_of(httpx.Response(503), retry_for=10)
    with pytest.raises(sdk.UnavailableError):
        client.get(ID)
    assert 8 < sum(pauses) < 11


def test_a_delete_whose_reply_was_lost_has_succeeded(pauses):
    client, script = client_of(httpx.ReadError("reset"), httpx.Response(404))
    client.delete(ID)
    assert len(script.sizes) == 2


def test_a_wait_outlasts_the_retries_and_does_not_spin(pauses):
    client, script = client_of(RUNNING, httpx.ConnectError("refused"))
    with pytest.raises(sdk.DeadlineError, match="was running") as late:
        client.reduce(G=1, timeout=100)
    assert late.value.extra["id"] == ID
    assert sum(pauses) == pytest.approx(100)
    assert len(script.sizes) < 500


@pytest.mark.parametrize(
    "end", [{"status": "cancelled"}, {"status": "failed", "error": {"detail": "Killed."}}]
)
def test_a_build_that_ends_with_no_model(pauses, end):
    with pytest.raises(sdk.BuildFailedError, match=r"cancelled|Killed"):
        client_of(RUNNING, READY | end)[0].reduce(G=1)


def test_the_list_follows_its_pages():
    pages = {"models": [READY], "next": ID}, {"models": [RUNNING], "next": None}
    assert [model.status for model in client_of(*pages)[0].models()] == ["ready", "running"]


def test_a_download_that_breaks_off_starts_again_or_leaves_no_file(pauses, tmp_path):
    def broken():
        yield b"half"
        raise httpx.ReadError("reset")

    replies = [httpx.Response(200, content=body) for body in (broken(), b"whole", broken())]
    model = client_of(READY, *replies, httpx.Response(404))[0].get(ID)
    assert model.download(tmp_path / "m").read_bytes() == b"whole"
    with pytest.raises(sdk.PostredError):
        model.download(tmp_path / "m")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"whole"]


@pytest.mark.parametrize("view", [np.s_[:], np.s_[:, 1:]])
@pytest.mark.parametrize("order", "CF")
def test_an_upload_takes_no_copy_of_its_array(order, view):
    members = np.zeros((40_000, 200), order=order)[view]
    client, script = client_of(READY)
    tracemalloc.start()
    client.submit(prior_ensemble=members)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert script.sizes[0] > members.nbytes > 10 * peak


class Terminal(io.StringIO):
    def isatty(self):
        return True


Notebook = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})


@pytest.mark.parametrize(
    ("stream", "choice", "shown"),
    [
        (Terminal, None, True),
        (Notebook, None, True),
        (io.StringIO, None, False),
        (io.StringIO, True, True),
        (Terminal, False, False),
    ],
)
def test_progress_shows_where_someone_watches(pauses, monkeypatch, stream, choice, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    client_of(RUNNING, READY)[0].reduce(G=1, progress=choice)
    text = sys.stderr.getvalue()
    assert ("50%" in text and "balancing" in text) if shown else text == ""


class NamesTheCaller(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        body = b'{"id": "%d"}' % self.client_address[1]
        self.wfile.write(b"HTTP/1.1 200 OK\r\ncontent-length: %d\r\n\r\n%s" % (len(body), body))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_has_its_own_connection():
    with ThreadingHTTPServer(("127.0.0.1", 0), NamesTheCaller) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        client, fork = sdk.Client(f"127.0.0.1:{server.server_port}"), get_context("fork")
        ours, answers = client.get(ID).id, fork.Queue()
        child = fork.Process(target=lambda: answers.put(client.get(ID).id), daemon=True)
        child.start()
        theirs = answers.get(timeout=60)
        child.join()
        client.close()
        server.shutdown()
    assert theirs != ours


def test_a_service_that_is_not_running_is_named():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        client = sdk.Client(f"127.0.0.1:{unheard.getsockname()[1]}", retry_for=0)
        with pytest.raises(sdk.ConnectionFailedError, match="postred serve"):
            client.models()


@pytest.mark.parametrize("url", ["ftp://localhost", "http://", "localhost:99999", "a:b@localhost"])
def test_a_wrong_address_is_refused_at_once(url):
    with pytest.raises(sdk.InvalidInputError):
        sdk.Client(url)
