"""Peer ID authentication for requests."""

import math
import threading
from typing import Any, NoReturn, Self
from urllib.parse import urlsplit

import requests
from requests.adapters import HTTPAdapter
from requests.structures import CaseInsensitiveDict
from requests.utils import select_proxy

from p2pident._arguments import WrongType
from p2pident.http.flow import Authenticator, Flow
from p2pident.http.messages import MAX_DISCARDED_BODY, Request, Response, Send, Site
from p2pident.http.origins import DEFAULT_PORTS, is_same_origin, redirected_elsewhere
from p2pident.http.shared import wrong_library
from p2pident.ids import PeerId
from p2pident.keys import Signer


class PeerIdAdapter(HTTPAdapter):
    """An adapter for requests that proves `identity` to a server, and makes it prove itself.

    Mount it with `session.mount("https://example.com/", adapter)`. The server's ID is then
    `response.peer_id`. A request raises the same errors as with `PeerIdAuth`.

    Args:
        identity: An Identity, or any other Signer.
        expect: The server's peer ID. No body goes out until that peer has proved itself, and a
            redirect to another origin is an error, even with `allow_redirects=False`.
        allow_plain_http: Allow `http://` beyond loopback, or through a proxy.
        challenge_path: Where on the server to ask for a challenge, for routes that take none of
            OPTIONS, HEAD and GET.
        **options: Passed on to `requests.adapters.HTTPAdapter`, such as `max_retries`.

    Raises:
        InvalidArgument: An argument is wrong.
    """

    def __init__(
        self,
        identity: Signer,
        *,
        expect: PeerId | str | None = None,
        allow_plain_http: bool = False,
        challenge_path: str | None = None,
        **options: Any,
    ) -> None:
        self._authenticator = Authenticator(identity, expect, allow_plain_http, challenge_path)
        super().__init__(**options)

    def send(
        self,
        request: requests.PreparedRequest,
        stream: bool = False,
        timeout: Any = None,
        verify: Any = True,
        cert: Any = None,
        proxies: Any = None,
    ) -> requests.Response:
        """Called by `requests.Session`, for a request and again for each redirect."""
        url, options = str(request.url), (stream, timeout, verify, cert, proxies)
        if _RedirectGuard.of(request).has_left(url):
            if self._authenticator.expect is not None:
                raise redirected_elsewhere()
            return super().send(request, *options)
        described = _describe(request)
        flow = Flow(self._authenticator, described)
        if select_proxy(url, proxies):
            flow.check_proxy()
        responses: list[Any] = []
        try:
            step = flow.advance(None)
            while step:
                response = super().send(_build(request, described.site, step), *options)
                responses.append(response)
                reply = Response(response.status_code, response.raw.headers.getlist)
                if step := flow.advance(reply):
                    if reply.is_worth_reading():
                        next(response.iter_content(MAX_DISCARDED_BODY + 1), None)
                    response.close()
            # requests gives a redirect to another adapter, so this is the last chance to stop it.
            location = self._authenticator.expect and reply.location()
            if location and not is_same_origin(url, location):
                raise redirected_elsewhere()
        except BaseException:
            for each in responses:
                each.close()
            raise
        # The session takes the cookies of these too.
        *earlier, last = responses
        last.history, last.peer_id = earlier, flow.server_id
        return response

    def __copy__(self, _memo: object = None) -> Self:
        """A copy has connections of its own, and shares the identity and the tokens."""
        duplicate = object.__new__(type(self))
        duplicate.__setstate__(self.__getstate__())  # type: ignore[attr-defined, unused-ignore]
        duplicate._authenticator = self._authenticator
        return duplicate

    __deepcopy__ = __copy__

    def __reduce__(self) -> NoReturn:
        raise WrongType(
            "a PeerIdAdapter cannot be pickled, since it holds a key and tokens",
            "make a new one in the other process",
        )

    def __call__(self, *_: object) -> NoReturn:
        """Called only when this is passed as `auth=` or as middleware, to show the right call."""
        raise wrong_library(self)


def _describe(request: requests.PreparedRequest) -> Request:
    url, body = urlsplit(str(request.url)), request.body or b""
    netloc = url.netloc.rpartition("@")[2].removesuffix(f":{DEFAULT_PORTS.get(url.scheme)}")
    site = Site(
        url.scheme, url.hostname or "", url.port, _text(request.headers.get("host", netloc))
    )
    size = len(body) if isinstance(body, bytes | str) else math.inf
    return Request(site, str(request.method), request.url, size)


def _text(value: str | bytes) -> str:
    return value if isinstance(value, str) else value.decode("latin-1")


def _build(request: requests.PreparedRequest, site: Site, step: Send) -> requests.PreparedRequest:
    """A copy, so that the caller's request and its redirects never hold a credential."""
    sent = request.copy()
    sent.headers = CaseInsensitiveDict({_text(k): _text(v) for k, v in request.headers.items()})
    sent.headers["Host"] = site.hostname
    step.edit(sent.headers)
    if step.probe:
        sent.method, sent.url, sent.body = step.probe.method, step.probe.url or sent.url, None
    return sent


class _RedirectGuard:
    """A response hook that notices when redirects leave the origin, so that none can lead back
    with a credential. A request shares its hooks with its redirects, whichever adapter sends them.
    It shares them with its copies too, so a request counts as a redirect only right after one.
    """

    def __init__(self) -> None:
        # For each thread that follows such redirects: where they began, and whether one was sent.
        self._chains: dict[int, tuple[str, bool]] = {}

    @classmethod
    def of(cls, request: requests.PreparedRequest) -> "_RedirectGuard":
        hooks = request.hooks["response"]
        guard = next((hook for hook in hooks if isinstance(hook, cls)), None)
        if guard is None:
            hooks.insert(0, guard := cls())
        return guard

    def has_left(self, url: str) -> bool:
        chain = self._chains.get(threading.get_ident())
        return chain is not None and (chain[1] or not is_same_origin(chain[0], url))

    def __call__(self, response: requests.Response, **_: object) -> None:
        vars(response).setdefault("peer_id", None)
        has_left, url = self.has_left(response.url), response.url
        self._chains.pop(thread := threading.get_ident(), None)
        if response.is_redirect and (
            has_left or not is_same_origin(url, response.headers["location"])
        ):
            self._chains[thread] = url, has_left
