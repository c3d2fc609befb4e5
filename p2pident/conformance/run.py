"""Choosing cases, and running them on an address, a URL or an adapter."""

from collections.abc import Callable, Sequence
from functools import partial

from p2pident import _extras
from p2pident._connection.address import QUIC, TCP, parse_address
from p2pident._connection.config import SwarmKey
from p2pident.conformance.adapter import Adapter
from p2pident.conformance.case import (
    Case,
    Failed,
    Inconclusive,
    NotApplicable,
    Result,
    Role,
    Verdict,
    judge,
)
from p2pident.conformance.hosts import AdapterHost, Host
from p2pident.conformance.http_server import HttpServer
from p2pident.conformance.node import Node, Timing
from p2pident.conformance.script import Ending, Stage
from p2pident.conformance.specs import CONTROLS
from p2pident.conformance.streams import Streams
from p2pident.errors import ConnectionFailed, P2PIdentError

Report = Callable[[Result], object]
SECURITY = ("noise", "tls")
_DEFAULT_TIMING = Timing()


def _require_tls(quic: bool) -> None:
    _extras.require("quic" if quic else "tls", f"testing {'QUIC' if quic else 'TLS'}")


class _Run:
    """Gives each case what it tests, once it is known which handshakes the node offers."""

    def __init__(
        self, host: Host, adapter: Adapter | None, security: Sequence[str], timing: Timing
    ) -> None:
        self._host, self._adapter, self._security, self._timing = host, adapter, security, timing
        # By role, by whether an adapter's QUIC host is meant, and by handshake.
        self.nodes: dict[tuple[Role | None, bool, str | None], Node] = {}
        self._streams: dict[Node, Streams] = {}

    def _node(self, role: Role, quic: bool, security: str) -> Node:
        if (role, quic, security) not in self.nodes:
            host, timing = self._host, self._timing
            connect = host.dial
            if role is Role.DIALER:
                assert isinstance(host, AdapterHost)
                connect, timing = host.be_dialled, timing._replace(gap=0)
            node = Node(partial(connect, security, quic), host.address.peer_id, timing)
            self.nodes[role, quic, security] = node
        return self.nodes[role, quic, security]

    def _why_untested(self, security: str, quic: bool) -> str | None:
        if security not in self._security:
            return f"{security} was left out"
        try:
            if security == "tls":
                _require_tls(quic or self._host.address.transport == QUIC)
        except P2PIdentError as error:
            return str(error)
        return None

    async def _offered_node(self, role: Role, quic: bool, wanted: str | None) -> Node:
        """The node with the wanted handshake, or if None is wanted, with the first that it offers.

        One that is not offered is information, provided that another is.
        """
        reasons: dict[str, str] = {}
        all_tried = True
        for security in ["tls"] if quic else sorted(SECURITY, key=lambda name: name != wanted):
            if reason := self._why_untested(security, quic):
                reasons[security], all_tried = reason, False
                continue
            node = self._node(role, quic, security)
            is_first = node is next(each for key, each in self.nodes.items() if key[0] is role)
            if (control := await node.control()).ending is Ending.NOT_OFFERED:
                reasons[security] = str(control)
            elif wanted in reasons:
                raise NotApplicable(reasons[wanted])
            elif control.reached < Stage.AGREED and not is_first:  # the first has failed for it
                raise Inconclusive(f"it does not say whether it offers this handshake: {control}")
            else:
                return node
        if quic:  # an adapter need not have QUIC
            raise NotApplicable(reasons["tls"])
        if not all_tried:
            raise Inconclusive("; ".join(reasons.values()))
        return self._node(role, quic, wanted or SECURITY[0])  # it offers none, and so fails

    async def _subject(self, case: Case) -> object:
        """What the case's function is given."""
        if case.role is Role.ADAPTER and case.security is None:
            return self._adapter
        only_quic = self._adapter is None and self._host.address.transport == QUIC
        if only_quic and (case.transport == TCP or case.security == "noise"):
            raise NotApplicable("it does not apply to QUIC")
        role = Role.DIALER if case.role is Role.DIALER else Role.LISTENER
        node = await self._offered_node(role, case.transport == QUIC, case.security)
        if case.role is Role.STREAMS:
            await self._host.prepare((await node.control()).security, case.transport == QUIC)
            return self._streams.setdefault(node, Streams(self._host, node, self._timing))
        return self._adapter if case.role is Role.ADAPTER else node

    async def judge(self, case: Case) -> Result:
        async def check() -> None:
            nonlocal case
            subject = await self._subject(case)
            if isinstance(subject, Node) and (await subject.control()).security == "tls":
                case = case.for_tls()
            await case.check(subject)

        result = await judge(case, check)
        return result._replace(case=case)


async def _run(chosen: Sequence[Case], run: _Run, report: Report) -> list[Result]:
    results = []
    for case in chosen:
        results.append(await run.judge(case))
        report(results[-1])
    # A node that accepts nobody fails, whichever cases were asked for.
    for case in CONTROLS:
        node = run.nodes.get((case.role, case.transport == QUIC, case.security))
        if case in chosen or node is None or not node.accepts_nobody:
            continue
        if (result := await run.judge(case)).verdict is not Verdict.INFO:
            results.append(result)
            report(result)
    return results


async def run_on_address(
    chosen: Sequence[Case],
    address: str,
    report: Report,
    timing: Timing = _DEFAULT_TIMING,
    *,
    security: Sequence[str] = SECURITY,
    swarm_key: SwarmKey | None = None,
) -> list[Result]:
    """Raises a P2PIdentError if we cannot dial the address, or nothing is there."""
    await (host := Host(swarm_key)).locate(parse_address(address), timing.timeout)
    if "noise" not in security or all(case.security == "tls" for case in chosen):
        _require_tls(host.address.transport == QUIC)  # without it, nothing would be tested
    return await _run(chosen, _Run(host, None, security, timing), report)


async def run_on_adapter(
    chosen: Sequence[Case],
    adapter: Adapter,
    report: Report,
    timing: Timing = _DEFAULT_TIMING,
    *,
    security: Sequence[str] = SECURITY,
) -> list[Result]:
    """Raises AdapterFailed, InvalidAddress or ConnectionFailed if it starts no host."""
    await (host := AdapterHost(adapter)).start()
    return await _run(chosen, _Run(host, adapter, security, timing), report)


async def run_on_url(
    chosen: Sequence[Case], url: str, report: Report, timing: Timing = _DEFAULT_TIMING
) -> list[Result]:
    """Raises InvalidAddress, or ConnectionFailed if nothing is there."""
    server, results = HttpServer(url, timing), []

    async def check(case: Case) -> None:
        try:
            await case.check(server)
        except ConnectionFailed:
            raise
        except P2PIdentError as error:  # one of its headers is malformed
            raise Failed(error.cause) from None

    for case in chosen:
        results.append(await judge(case, partial(check, case)))
        report(results[-1])
    return results
