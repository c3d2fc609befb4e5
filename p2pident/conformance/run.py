"""Choosing cases, and running them on an address or an adapter."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import trio

from p2pident._connection.address import TcpAddress, parse_address
from p2pident.conformance.adapter import Adapter, AdapterFailed, Refused
from p2pident.conformance.case import Case, Inconclusive, NotApplicable, Result, Role, judge
from p2pident.conformance.node import Node, Timing
from p2pident.conformance.noise_session import NoiseSession
from p2pident.conformance.proofs import generate, id_of
from p2pident.conformance.script import Ending, Observation, Script, Stage
from p2pident.conformance.specs import connections, noise, peer_ids, routing_records
from p2pident.errors import ConnectionFailed, NotFound
from p2pident.ids import PeerId
from p2pident.net import tcp

Report = Callable[[Result], object]
_DEFAULT_TIMING = Timing()
_CASES = [*peer_ids.CASES, *noise.CASES, *connections.CASES, *routing_records.CASES]


def _cases_for(role: Role, prefix: str = "") -> list[Case]:
    """An honest peer first, then the node's own proof, and last what only this role is asked."""
    shared = [case for case in _CASES if case.role is None and role is not Role.ADAPTER]
    shared.sort(key=lambda case: (case is not connections.honest_peer, "/own-" not in case.name))
    found = shared + [case for case in _CASES if case.role is role]
    return [case._replace(name=prefix + case.name, role=role) for case in found]


LISTENER, DIALER = _cases_for(Role.LISTENER), _cases_for(Role.DIALER, "dialer/")
STACK = _cases_for(Role.ADAPTER, "stack/")
_CONTROLS = {Role.LISTENER: LISTENER[0], Role.DIALER: DIALER[0]}


def select(only: Sequence[str] = (), *, with_adapter: bool = False) -> list[Case]:
    """The cases that `only` names, each by its name or a leading part of its path."""
    # The stack's come last, since each replaces the host that the others use.
    known = [*LISTENER, *DIALER, *STACK] if with_adapter else LISTENER
    paths = tuple(f"{name.rstrip('/')}/" for name in only)
    for path in paths:
        if not any(f"{case.name}/".startswith(path) for case in known):
            raise NotFound(
                f"no case is named {path[:-1]}", "--list shows them, and more with --peer"
            )
    return [case for case in known if f"{case.name}/".startswith(paths or "")]


async def _dial(address: TcpAddress, script: Script, timeout: float) -> Observation:
    session = NoiseSession(script)
    with trio.move_on_after(timeout) as connecting:
        stream = await tcp.connect(address)
    if connecting.cancelled_caught:
        raise ConnectionFailed(f"cannot reach {address} in {timeout:g} s", "check the address")
    async with stream:
        await session.run(stream, timeout, initiator=True)
    return session.seen


async def _be_dialled(adapter: Adapter, script: Script, timeout: float) -> Observation:
    session = NoiseSession(script)
    seen, replied = session.seen, trio.Event()
    (listener,) = await trio.open_tcp_listeners(0, host="127.0.0.1")
    port = listener.socket.getsockname()[1]
    address = f"/ip4/127.0.0.1/tcp/{port}/p2p/{id_of(session.key)}"

    async def accept_one() -> None:
        async with listener:  # closed at once, so that a stack's own retries fail quickly
            with accepting:
                stream = await listener.accept()
        if accepting.cancelled_caught:
            return
        async with stream:
            await session.run(stream, timeout, initiator=False)
            if seen.finished:
                with trio.move_on_after(timeout):
                    await replied.wait()

    reply: object
    accepting = trio.CancelScope()
    async with trio.open_nursery() as nursery:
        nursery.start_soon(accept_one)
        try:
            reply = await adapter.ask("dial", address=address)
        except (Refused, AdapterFailed) as error:
            reply = error
        replied.set()
        accepting.deadline = trio.current_time() + 0.1
    if isinstance(reply, AdapterFailed):
        raise Inconclusive(reply)
    if accepting.cancelled_caught:
        if script.key_kind != "ed25519":  # an inlined key shows its type in the ID
            raise NotApplicable(f"it does not dial an ID of this type: {reply}")
        return Observation(
            ending=Ending.HUNG_UP, description=f"it did not dial us, and said {reply!s:.200}"
        )
    if not isinstance(reply, Refused) and seen.reached is Stage.KEYED:
        # Its own word that it has a connection counts, whatever it then did with it.
        seen.reached, seen.ending = Stage.ANSWERED, Ending.FINISHED
    return seen


async def _run(
    chosen: Sequence[Case], subjects: Mapping[Role | None, object], report: Report
) -> list[Result]:
    results = []

    async def run(case: Case) -> None:
        results.append(await judge(case, subjects[case.role]))
        report(results[-1])

    for case in chosen:
        await run(case)
    # A node that accepts nobody fails, whichever cases were asked for.
    for role, control in _CONTROLS.items():
        node = subjects.get(role)
        if control not in chosen and isinstance(node, Node) and node.accepts_nobody:
            await run(control)
    return results


def _listener(address: str, timing: Timing) -> Node:
    target = parse_address(address)
    return Node(partial(_dial, target), target.peer_id, timing)


async def run_on_address(
    chosen: Sequence[Case], address: str, report: Report, timing: Timing = _DEFAULT_TIMING
) -> list[Result]:
    """Raises InvalidAddress, or ConnectionFailed if nothing is there."""
    return await _run(chosen, {Role.LISTENER: _listener(address, timing)}, report)


async def run_on_adapter(
    chosen: Sequence[Case], adapter: Adapter, report: Report, timing: Timing = _DEFAULT_TIMING
) -> list[Result]:
    """Raises AdapterFailed, InvalidAddress or ConnectionFailed if it starts no host."""
    key = generate()
    try:
        started = await adapter.ask("start", private_key=key.to_protobuf())
    except Refused as error:
        raise AdapterFailed(f"did not start on an Ed25519 key: {error!s:.200}") from None
    peer_id = PeerId.from_public_key(key.public_key)
    subjects: dict[Role | None, object] = {
        Role.LISTENER: _listener(started.text("address"), timing),
        Role.DIALER: Node(partial(_be_dialled, adapter), peer_id, timing._replace(gap=0)),
        Role.ADAPTER: adapter,
    }
    return await _run(chosen, subjects, report)
