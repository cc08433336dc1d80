"""The limits on the size and the time of one request."""

import gzip
import threading

import pytest

from tests.market.download.services import Provider
from zipline_sparsetrack.market.download import provider_requests, yahoo
from zipline_sparsetrack.market.download.provider_requests import AnswerError, request

OK, GZIP = b"HTTP/1.0 200 OK\r\n", b"Content-Encoding: gzip\r\n"


@pytest.fixture
def provider(monkeypatch):
    with Provider(None) as made:
        made.install(monkeypatch)
        yield made


@pytest.fixture
def trickle():
    """Makes an answer that goes on a byte at a time until the test has ended."""
    ended = threading.Event()

    def pieces(start):
        yield start
        while not ended.wait(0.01):
            yield b"x"

    yield pieces
    ended.set()


@pytest.mark.parametrize(
    "rest",
    [b"\r\n" + bytes(2000), GZIP + b"\r\n" + gzip.compress(bytes(2000))],
    ids=["plain", "packed"],
)
def test_a_large_answer_is_refused(provider, monkeypatch, rest):
    monkeypatch.setattr(provider_requests, "MAX_BYTES", 1000)
    provider.special["file"] = iter([OK + rest])
    with pytest.raises(AnswerError, match="sent more than"):
        request(f"{provider.url}/file")


def test_the_body_of_a_redirect_is_not_read(provider, trickle):
    endless = trickle(b"HTTP/1.0 302 Found\r\nLocation: /new\r\n\r\n")
    provider.special = {"old": endless, "new": b"holdings"}
    assert request(f"{provider.url}/old") == b"holdings"


@pytest.mark.parametrize("start", [OK + b"Server: ", OK + b"\r\n"], ids=["headers", "body"])
def test_a_slow_answer_is_given_up_and_holds_up_no_other(provider, trickle, monkeypatch, start):
    provider.special = {"slow": trickle(start), "quick": b"holdings"}
    with monkeypatch.context() as patch:
        patch.setattr(provider_requests, "_MAX_SECONDS", 0.05)
        with pytest.raises(AnswerError, match=r"within 0\.05 s"):
            request(f"{provider.url}/slow")
    assert request(f"{provider.url}/quick") == b"holdings"


@pytest.mark.slow
@pytest.mark.parametrize(
    "rest", [b"\r\n" + bytes(50_000), GZIP + b"\r\n" + gzip.compress(bytes(50_000))], ids=len
)
def test_the_session_of_yfinance_has_the_same_limit_during_a_download(provider, monkeypatch, rest):
    monkeypatch.setattr(provider_requests, "MAX_BYTES", 1000)
    provider.special["file"] = lambda: iter([OK + rest])
    with yahoo.connect() as yfinance:
        session = yfinance.data.YfData()._session
        with pytest.raises(OSError, match=r"(?i)size"):
            session.get(f"{provider.url}/file")
    assert len(session.get(f"{provider.url}/file").content) == 50_000
