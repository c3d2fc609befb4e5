"""Choosing cases, and running them on an address, a URL or an adapter."""

from collections.abc import Callable, Sequence
from functools import partial

from p2pident import _extras
from p2pident.conformance import decisions
from p2pident.conformance.adapter import Adapter
from p2pident.conformance.case import OUR_LIMITS, QUIC, Case, Failed, Result, Role, Verdict, judge
from p2pident.conformance.decisions import SECURITY, Answer, Probe
from p2pident.conformance.hosts import AdapterHost, Host, Setup
from p2pident.conformance.http_server import HttpServer
from p2pident.conformance.node import Node, Timing
from p2pident.conformance.specs import CONTROLS
from p2pident.conformance.streams import Streams
from p2pident.errors import ConnectionFailed, P2PIdentError

Report = Callable[[Result], object]
_DEFAULT_TIMING = Timing()


def _require_tls(transport: str) -> None:
    extra = "quic" if transport == QUIC else "tls"
    _extras.require(extra, f"testing {extra.upper()}")


class _Run:
    """Gives each case what it tests, once it is known which handshakes the node offers."""

    def __init__(
        self, host: Host, adapter: Adapter | None, security: Sequence[str], timing: Timing
    ) -> None:
        self._host, self._adapter, self._security, self._timing = host, adapter, security, timing
        self.nodes: dict[Setup, Node] = {}
        self._streams: dict[Node, Streams] = {}

    def _node(self, setup: Setup) -> Node:
        if setup not in self.nodes:
            host, timing = self._host, self._timing
            connect = host.dial
            if setup.role is Role.DIALER:
                assert isinstance(host, AdapterHost)
                connect, timing = host.be_dialled, timing._replace(gap=0)
            self.nodes[setup] = Node(partial(connect, setup), host.address.peer_id, timing)
        return self.nodes[setup]

    async def _probe(self, setup: Setup) -> Probe:
        if setup.security not in self._security:
            return Probe(Answer.NOT_PROPOSED, f"{setup.security} was left out")
        if setup.security == "tls":
            try:
                _require_tls(setup.transport if self._adapter else self._host.address.transport)
            except P2PIdentError as error:
                return Probe(Answer.NOT_PROPOSED, str(error))
        return decisions.read_probe(await self._node(setup).control())

    async def _offered_setup(self, case: Case) -> Setup:
        """With the case's own handshake, or if it has none, with the first that the node offers."""
        probes = {}
        for security in decisions.handshakes_to_probe(case):
            probes[security] = await self._probe(setup := Setup.of(case, security))
            if not probes[security].rules_it_out:
                break
        first = next((each for each in self.nodes if each.role is setup.role), None)
        first_of_run = first.security if first and first.transport == setup.transport else None
        return Setup.of(case, decisions.choose_handshake(case, probes, first_of_run))

    async def _subject(self, case: Case) -> object:
        """What the case's function is given."""
        if case.role is Role.ADAPTER and case.security is None:
            return self._adapter
        if self._adapter is None and self._host.address.transport == QUIC:
            decisions.check_applies_to_quic(case)
        node = self._node(setup := await self._offered_setup(case))
        if case.role is Role.STREAMS:
            await self._host.prepare(setup)
            return self._streams.setdefault(node, Streams(self._host, node, self._timing))
        if case.role is Role.ADAPTER:
            decisions.check_has_yamux(await node.control())
            return self._adapter
        return node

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
        node = run.nodes.get(Setup.of(case, case.security or ""))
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
    swarm_key: str | bytes | None = None,
) -> list[Result]:
    """Raises a P2PIdentError if we cannot dial the address, or nothing is there."""
    await (host := Host(swarm_key)).locate(address, timing.timeout)
    if "noise" not in security or all(case.security == "tls" for case in chosen):
        _require_tls(host.address.transport)  # without it, nothing would be tested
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
        except (ConnectionFailed, *OUR_LIMITS):
            raise
        except P2PIdentError as error:  # one of its headers is malformed
            raise Failed(error.cause) from None

    for case in chosen:
        results.append(await judge(case, partial(check, case)))
        report(results[-1])
    return results
