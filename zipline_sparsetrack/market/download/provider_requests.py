"""Sending a request to a fund's provider, at a slow pace and within limits of size and time."""

import os
import threading
from concurrent.futures import Future
from http import HTTPStatus
from urllib.parse import urljoin, urlsplit

import requests

from zipline_sparsetrack import __version__
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.market.download.progress import Pacer

USER_AGENT = f"zipline-sparsetrack/{__version__}"
URL_VARIABLE = "SPARSETRACK_FUND_URL"
PACER = Pacer(1.0)  # A client that sent its requests in parallel was blocked after 143.

_MAX_SECONDS = 60  # for a whole answer; the largest fund's takes less even on a slow connection
_MAX_REDIRECTS = 5  # A moved address needs one or two, so more than this is probably a loop.
MAX_BYTES = 50_000_000  # once unpacked; many times the holdings of the largest fund
_PROVIDERS = ("blackrock.com", "ishares.com", "ssga.com")
_BLOCKED = (HTTPStatus.FORBIDDEN, HTTPStatus.TOO_MANY_REQUESTS)
_MISSING = (HTTPStatus.NO_CONTENT, HTTPStatus.BAD_REQUEST, HTTPStatus.NOT_FOUND)


class AnswerError(DataError):
    """The provider sent no holdings. The caller puts the source's name before the message."""


class NoHoldingsError(AnswerError):
    """The provider says that it has none for this fund, or for this day."""


class ServerError(AnswerError):
    """The provider's server failed, so the same request may work another time."""


class RefusedError(AnswerError):
    """The provider wants no more requests."""


class _Session(requests.Session):
    def get_redirect_target(self, resp: requests.Response) -> None:
        """Name none, or requests would read the redirect's whole body, however large it is."""


def request(address: str) -> bytes:
    """Return the body of the answer. A redirect is a request like any other, and is paced too."""
    address = _with_host_override(address)
    with _Session() as session:
        session.headers["User-Agent"] = USER_AGENT
        for _ in range(_MAX_REDIRECTS + 1):
            host = urlsplit(address).hostname
            try:
                with PACER.request():
                    answer = _get_in_time(session, address)
                if isinstance(answer, bytes):
                    return answer
                address = _with_host_override(urljoin(address, answer))
            except AnswerError:
                raise
            except (OSError, ValueError) as error:  # requests' errors, or a malformed redirect
                is_slow = isinstance(error, TimeoutError | requests.Timeout)
                reason = f"within {_MAX_SECONDS} s" if is_slow else f"({type(error).__name__})"
                raise AnswerError(
                    f"did not answer at {host} {reason}. Check the connection, and run the same "
                    "command to resume"
                ) from None
    raise AnswerError(f"redirected the request more than {_MAX_REDIRECTS} times")


def _get_in_time(session: requests.Session, address: str) -> bytes | str:
    """Return the answer's body, or the address that it redirects to.

    requests limits only the silence between two bytes. So a thread waits for the answer, and is
    abandoned if that takes too long.
    """
    result = Future[bytes | str]()

    def get() -> None:
        try:
            with session.get(
                address, timeout=_MAX_SECONDS, allow_redirects=False, stream=True
            ) as answer:
                found = answer.headers["location"] if answer.is_redirect else _body(answer)
            result.set_result(found)
        except Exception as error:
            result.set_exception(error)

    # An executor's thread would keep the process from ending until the server had finished.
    threading.Thread(target=get, daemon=True).start()
    return result.result(_MAX_SECONDS)


def _body(answer: requests.Response) -> bytes:
    status = answer.status_code
    if status in _BLOCKED:
        raise RefusedError(
            f"refused the request (HTTP {status}), so no more are sent. What was fetched is kept: "
            "wait some hours, and run the same command to resume"
        )
    if status in _MISSING:
        raise NoHoldingsError(f"has no such holdings (HTTP {status})")
    if status != HTTPStatus.OK:
        kind = ServerError if status >= HTTPStatus.INTERNAL_SERVER_ERROR else AnswerError
        raise kind(f"answered with HTTP {status}. Run the same command later to resume")
    body = bytearray()
    for chunk in answer.iter_content(2**16):
        body += chunk
        if len(body) > MAX_BYTES:
            raise AnswerError(f"sent more than {MAX_BYTES // 10**6} MB, which no holdings take")
    return bytes(body)


def _with_host_override(address: str) -> str:
    """Return a provider's address with the scheme and host of ``URL_VARIABLE``, if that is set."""
    base, parts = os.environ.get(URL_VARIABLE, "").strip(), urlsplit(address)
    if not base or not (parts.hostname or "").endswith(_PROVIDERS):
        return address
    if not base.lower().startswith(("http://", "https://")):
        raise SettingError(
            f"{URL_VARIABLE}: expected an address such as http://localhost:8000, got {base!r}."
        )
    return base.rstrip("/") + parts._replace(scheme="", netloc="").geturl()
