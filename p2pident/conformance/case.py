"""What a case is, and what comes of running one."""

import enum
import time
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

from p2pident._wire.text import printable
from p2pident.errors import LimitExceeded, UnsupportedKey

TCP, QUIC = "tcp", "quic-v1"
# The specifications set none of our limits on sizes and keys, so no node fails by passing one.
OUR_LIMITS = (LimitExceeded, UnsupportedKey)
_MAX_TEXT = 400


class Level(enum.StrEnum):
    MUST = "MUST"
    SHOULD = "SHOULD"
    INFO = "INFO"


MUST, SHOULD, INFO = Level.MUST, Level.SHOULD, Level.INFO


class Verdict(enum.StrEnum):
    PASS = "pass"
    FAIL = "fail"
    INCONCLUSIVE = "inconclusive"
    INFO = "info"
    # For a case that is listed as a known failure: it failed, or it passed.
    KNOWN = "known"
    FIXED = "fixed"


class Role(enum.Enum):
    """What a case tests, and so what its function is given."""

    LISTENER = enum.auto()  # a Node
    DIALER = enum.auto()  # a Node
    STREAMS = enum.auto()  # Streams to a listener
    ADAPTER = enum.auto()  # the stack's Adapter
    HTTP_SERVER = enum.auto()  # an HttpServer


class Finding(Exception):
    """Ends a case with anything but a pass. Its text is what was seen."""

    verdict: Verdict


class Failed(Finding):
    verdict = Verdict.FAIL


class Inconclusive(Finding):
    verdict = Verdict.INCONCLUSIVE


class NotApplicable(Finding):
    verdict = Verdict.INFO


class Case(NamedTuple):
    name: str
    level: Level
    sent: str
    expected: str
    # What the specification asks, in our own words, and the URL of its section.
    rule: str
    spec: str
    check: Callable[[Any], Awaitable[object]]
    # None for a case that tests the node as listener, and again as dialer.
    role: Role | None = None
    # The handshake and the transport that it needs; None for whichever the node has.
    security: str | None = None
    transport: str | None = None

    def for_tls(self) -> "Case":
        """Its texts, for when multistream-select is tested on a node that has no Noise."""
        sent, expected = (x.replace("/noise", "/tls/1.0.0") for x in (self.sent, self.expected))
        return self._replace(sent=sent, expected=expected)


class Result(NamedTuple):
    case: Case
    verdict: Verdict
    # Escaped here, once, so that no report can be steered by a node's text.
    seen: str
    seconds: float


async def judge(case: Case, check: Callable[[], Awaitable[object]]) -> Result:
    started = time.monotonic()
    verdict, seen = Verdict.PASS, ""
    try:
        await check()
    except Finding as finding:
        verdict, seen = finding.verdict, str(finding)
    except OUR_LIMITS as error:
        verdict, seen = Verdict.INCONCLUSIVE, f"p2pident cannot read its answer: {error.cause}"
    if verdict is Verdict.FAIL and case.level is Level.INFO:
        verdict = Verdict.INFO
    return Result(case, verdict, printable(seen[:_MAX_TEXT]), time.monotonic() - started)
