"""The cases, in one file for each document of libp2p/specs, and the order in which they run."""

from collections.abc import Sequence

from p2pident.conformance.case import QUIC, Case, Role
from p2pident.conformance.specs import (
    connections,
    http_auth,
    identify,
    noise,
    peer_ids,
    ping,
    routing_records,
    tls,
    tls_certificate,
)
from p2pident.errors import NotFound


def _for_role(cases: Sequence[Case], role: Role, prefix: str = "") -> list[Case]:
    """An honest peer first, then the node's own proof, and last what only this role is asked."""
    shared = [case for case in cases if case.role is None and role is not Role.ADAPTER]
    shared.sort(key=lambda case: (not case.name.endswith("/honest-peer"), "/own-" not in case.name))
    found = shared + [case for case in cases if case.role is role]
    return [case._replace(name=prefix + case.name, role=role) for case in found]


def _over_quic(cases: Sequence[Case], prefix: str) -> list[Case]:
    return [
        case._replace(name=prefix + case.name.removeprefix("dialer/"), transport=QUIC)
        for case in cases
        if case.transport is None and case.security != "noise"
    ]


_NOISE = [*peer_ids.CASES, *noise.CASES, *connections.CASES]
_TLS = [*tls_certificate.CASES, *tls.CASES]
LISTENER = [
    *_for_role(_NOISE, Role.LISTENER),
    *_for_role(_TLS, Role.LISTENER),
    *identify.CASES,
    *ping.CASES,
]
DIALER = [*_for_role(_NOISE, Role.DIALER, "dialer/"), *_for_role(_TLS, Role.DIALER, "dialer/")]
STACK = _for_role([*_NOISE, *routing_records.CASES], Role.ADAPTER, "stack/")
# The stack's come last, since each replaces the host that the others use.
ADAPTER = [
    *LISTENER,
    *DIALER,
    *_over_quic(LISTENER, "quic/"),
    *_over_quic(DIALER, "dialer/quic/"),
    *STACK,
]
HTTP = http_auth.CASES
CONTROLS = [case for case in ADAPTER if case.name.endswith("/honest-peer")]


def select(
    known: Sequence[Case], only: Sequence[str] = (), security: Sequence[str] = ()
) -> list[Case]:
    """The cases that `only` names, each by its name or a leading part of its path."""
    if security:
        known = [case for case in known if case.security in (None, *security)]
        known = [case for case in known if case.transport != QUIC or "tls" in security]
    paths = tuple(f"{name.rstrip('/')}/" for name in only)
    for path in paths:
        if not any(f"{case.name}/".startswith(path) for case in known):
            raise NotFound(
                f"no case is named {path[:-1]} among those for this target",
                "--list shows them; those under http/ need a URL, and --peer adds more",
            )
    return [case for case in known if f"{case.name}/".startswith(paths or "")]
