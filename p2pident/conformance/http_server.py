"""An HTTP server under test. Only GET and OPTIONS are sent, and no redirect is followed."""

import http.client
import re
import secrets
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import quote, urlsplit

import trio

from p2pident._protocols.http_auth import header
from p2pident._protocols.http_auth.header import Parameters
from p2pident._threads import run_abandonable
from p2pident.conformance.case import Failed, Inconclusive, NotApplicable
from p2pident.conformance.node import Timing
from p2pident.conformance.proofs import generate
from p2pident.errors import ConnectionFailed, InvalidAddress, P2PIdentError
from p2pident.keys import PrivateKey

_SAFE_METHODS = ("GET", "OPTIONS")
_REFUSALS = (400, 401, 403)
Fields = dict[str, str | bytes]


def is_url(target: str) -> bool:
    return re.match(r"\s*https?://", target, re.IGNORECASE) is not None


def new_challenge() -> str:
    return header.encode(secrets.token_bytes(header.CHALLENGE_SIZE))


class Response(NamedTuple):
    status: int
    # Our scheme's part of WWW-Authenticate and of Authentication-Info; empty without one.
    challenge: Parameters
    info: Parameters

    @property
    def accepted(self) -> bool:
        return 200 <= self.status < 300 or "bearer" in self.info

    def __str__(self) -> str:
        token = " with a token" if "bearer" in self.info else ""
        return f"it answered {self.status}{token}"


@dataclass
class Handshake:
    """A handshake up to the server's challenge, and how an honest client answers that."""

    client_starts: bool
    method: str
    key: PrivateKey
    our_challenge: str
    opening: Response
    hostname: str  # what is signed

    def sign(
        self, *, key: PrivateKey | None = None, hostname: str = "", challenge: str = ""
    ) -> bytes:
        """With no arguments, the right signature."""
        theirs = self.opening.challenge
        message = header.signed_by_client(
            challenge or theirs["challenge-client"],
            theirs.binary("public-key"),
            hostname or self.hostname,
        )
        return (key or self.key).sign(message)

    def answer(self, signature: bytes) -> Fields:
        fields: Fields = {"sig": signature}
        if "opaque" in self.opening.challenge:
            fields["opaque"] = self.opening.challenge["opaque"]
        if not self.client_starts:
            fields["public-key"] = self.key.public_key.to_protobuf()
            fields["challenge-server"] = self.our_challenge
        return fields


class HttpServer:
    def __init__(self, url: str, timing: Timing) -> None:
        try:
            parts = urlsplit(url.strip())
            if not parts.hostname or parts.username is not None:
                raise ValueError
            name, port = parts.hostname.encode("idna").decode(), parts.port
            self._secure = parts.scheme == "https"
            default_port = 443 if self._secure else 80
            self._host, self._port = name, default_port if port is None else port
            http.client.HTTPConnection(name, self._port)  # it refuses control characters
        except (ValueError, http.client.InvalidURL):
            raise InvalidAddress(
                "the URL has no valid host and port, or has a user name",
                "use one such as https://example.com/path",
            ) from None
        bracketed = f"[{name}]" if ":" in name else name
        self._host_header = bracketed + ("" if self._port == default_port else f":{self._port}")
        # go-libp2p and js-libp2p sign the Host header, and the specification TLS's server name.
        self.hostnames = list(dict.fromkeys([self._host_header, name]))
        path = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
        self._path = quote(path, safe="/?%&=:@!$'()*+,;", errors="surrogateescape")
        self._timing, self._reached = timing, False
        self._controls: dict[bool, tuple[Handshake, Response]] = {}

    def _exchange(self, method: str, headers: dict[str, str]) -> tuple[int, list[str]]:
        kind = http.client.HTTPSConnection if self._secure else http.client.HTTPConnection
        connection = kind(self._host, self._port, timeout=self._timing.timeout)
        try:
            connection.request(method, self._path, headers=headers)
            with connection.getresponse() as response:  # whose body is never read
                names = ("WWW-Authenticate", "Authentication-Info")
                return response.status, [response.getheader(name, "") for name in names]
        finally:
            connection.close()

    async def request(self, method: str, fields: Fields, host: str = "") -> Response:
        """Raises ConnectionFailed if the server has never answered, and otherwise a Finding.

        `host` replaces the Host header. The request goes to the URL's server all the same.
        """
        headers = {"Host": host or self._host_header}
        if fields:
            headers["Authorization"] = header.write_header(fields)
        try:
            with trio.fail_after(self._timing.timeout):
                status, values = await run_abandonable(lambda: self._exchange(method, headers))
        except (OSError, http.client.HTTPException, trio.TooSlowError) as error:
            cause = str(error) or f"no answer in {self._timing.timeout:g} s"
            if self._reached:
                raise Inconclusive(f"it gave no HTTP response: {cause}") from None
            raise ConnectionFailed(
                f"cannot reach {self._host_header}: {cause:.200}",
                "check the URL; SSL_CERT_FILE names the certificate of a private authority",
            ) from None
        self._reached = True
        limit = header.MAX_CHALLENGE_HEADER_SIZE
        return Response(status, *(header.read_header(x, limit) or Parameters() for x in values))

    async def open(
        self, client_starts: bool, method: str, hostname: str, host: str = ""
    ) -> Handshake:
        """Send a handshake's first request."""
        key, challenge = generate(), new_challenge()
        opening: Fields = {
            "challenge-server": challenge,
            "public-key": key.public_key.to_protobuf(),
        }
        response = await self.request(method, opening if client_starts else {}, host)
        return Handshake(client_starts, method, key, challenge, response, hostname)

    async def first_challenge(self, client_starts: bool) -> Handshake:
        """A handshake by the first safe method that the server challenges."""
        statuses = []
        for method in _SAFE_METHODS:
            handshake = await self.open(client_starts, method, self.hostnames[0])
            if challenge := handshake.opening.challenge:
                if client_starts and "sig" not in challenge:
                    raise NotApplicable("it starts the handshake itself, as it may")
                return handshake
            statuses.append(handshake.opening.status)
        seen = (
            f"it answered GET with {statuses[0]} and OPTIONS with {statuses[1]}, and no challenge"
        )
        if 401 in statuses:
            raise Failed(seen)
        raise Inconclusive(f"{seen}; give a URL that needs authentication")

    async def control(self, client_starts: bool) -> tuple[Handshake, Response]:
        """An honest client's handshake, and the response to its proof."""
        if client_starts not in self._controls:
            method = (await self.first_challenge(client_starts)).method
            attempts = []
            for hostname in self.hostnames:
                handshake = await self.open(client_starts, method, hostname)
                response = await self.request(method, handshake.answer(handshake.sign()))
                attempts.append((handshake, response))
                if response.accepted:
                    break
            self._controls[client_starts] = attempts[-1 if response.accepted else 0]
        return self._controls[client_starts]

    async def accepted_control(self, client_starts: bool) -> tuple[Handshake, Response]:
        try:
            handshake, response = await self.control(client_starts)
        except ConnectionFailed:
            raise
        except (Failed, P2PIdentError) as error:
            raise Inconclusive(f"an ordinary client does not get this far: {error}") from None
        if not response.accepted:
            raise Inconclusive(f"an ordinary client does not get this far: {response}")
        return handshake, response

    async def begin(self, client_starts: bool) -> Handshake:
        """A new handshake, made the way in which the server took an honest one."""
        control, _ = await self.accepted_control(client_starts)
        handshake = await self.open(client_starts, control.method, control.hostname)
        if not handshake.opening.challenge:
            raise Inconclusive(f"it has stopped challenging us: {handshake.opening}")
        return handshake

    async def expect_refusal(self, handshake: Handshake, fields: Fields) -> None:
        """A refusal counts only if an honest client is accepted right after it."""
        response = await self.request(handshake.method, fields)
        if response.accepted:
            has_token = "bearer" in response.info
            if not has_token and (await self.request(handshake.method, {})).accepted:
                raise Inconclusive(f"{response}, as it does with no proof at all")
            raise Failed(response)
        honest = await self.honest_beside(handshake, response)
        if response.status not in _REFUSALS or response.status == honest.status:
            raise Inconclusive(f"{response}, which does not tell whether it took our proof")

    async def honest_beside(self, handshake: Handshake, refusal: Response) -> Response:
        """The response to an honest client in the same flow. Inconclusive if that is refused."""
        honest = await self.begin(handshake.client_starts)
        response = await self.request(honest.method, honest.answer(honest.sign()))
        if not response.accepted:
            raise Inconclusive(f"{refusal}; but it refuses an ordinary client too: {response}")
        return response
