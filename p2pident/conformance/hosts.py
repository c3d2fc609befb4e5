"""The host under test: one at a given address, or one that an adapter starts."""

import contextlib
from collections.abc import Mapping
from typing import NamedTuple, Self

import trio

from p2pident._connection.address import Address, parse_address
from p2pident._connection.config import Attempt, UpgradeConfig
from p2pident._connection.transports import transport_for
from p2pident.conformance import transport
from p2pident.conformance.adapter import Adapter, AdapterFailed, Refused
from p2pident.conformance.case import QUIC, TCP, Case, Inconclusive, NotApplicable, Role
from p2pident.conformance.noise_session import NoiseSession
from p2pident.conformance.proofs import generate, id_of
from p2pident.conformance.script import Ending, Observation, Script, Stage
from p2pident.conformance.session import Session
from p2pident.errors import ConnectionFailed, InvalidAddress, P2PIdentError
from p2pident.net.runtime import RUNTIME


class Setup(NamedTuple):
    """How we meet the node."""

    role: Role  # the node's: LISTENER or DIALER
    transport: str  # which host an adapter starts. A node at a given address has no choice
    security: str

    @classmethod
    def of(cls, case: Case, security: str) -> Self:
        role = Role.DIALER if case.role is Role.DIALER else Role.LISTENER
        return cls(role, case.transport or TCP, security)


def _session(security: str, transport_name: str, script: Script) -> Session:
    """The modules of TLS and QUIC are imported here, because each needs an extra."""
    if security == "noise":
        return NoiseSession(script)
    if transport_name == QUIC:
        from p2pident.conformance.quic_session import QuicSession

        return QuicSession(script)
    from p2pident.conformance.tls_session import TlsSession

    return TlsSession(script)


class Host:
    """A node that listens at an address."""

    address: Address

    def __init__(self, swarm_key: str | bytes | None = None) -> None:
        # Only for the layers below the handshake, which are the library's own.
        config = UpgradeConfig(runtime=RUNTIME, signer=generate())
        self.attempt = Attempt(config=config, initiator=True)
        self.swarm_key, self._has_answered = swarm_key, False

    async def locate(self, address: str, timeout: float) -> None:
        """Of the addresses behind a name, take the first that answers."""
        parsed = parse_address(address)
        self.attempt.config = await self.attempt.config.with_swarm_key(self.swarm_key)
        *others, last = await transport.routes(self.attempt, parsed)
        for self.address in others:
            with contextlib.suppress(P2PIdentError):
                security = "tls" if self.address.transport == QUIC else "noise"
                setup = Setup(Role.LISTENER, TCP, security)
                await self.dial(setup, Script(until=Stage.AGREED), timeout)
                return
        self.address = last

    async def prepare(self, setup: Setup) -> str | None:
        """Get ready for a handshake, or say why it cannot be had."""
        if self.address.transport == QUIC and setup.security != "tls":
            return "QUIC has TLS built in, and no other handshake"
        return None

    async def _dial(self, session: Session, timeout: float) -> None:
        with trio.move_on_after(timeout) as connecting:
            stream = await transport.dial(self.attempt, self.address)
        if connecting.cancelled_caught:
            raise ConnectionFailed(
                f"cannot reach {self.address} in {timeout:g} s", "check the address"
            )
        async with stream:
            await session.run(stream, timeout, initiator=True)
            await session.close()
        if self.address.transport == QUIC and session.seen.reached is Stage.NOTHING:
            raise ConnectionFailed(
                f"cannot reach {self.address}: no answer came", "check the address"
            )

    async def dial(self, setup: Setup, script: Script, timeout: float) -> Observation:
        """Raises a P2PIdentError if the node has never been reached."""
        if reason := await self.prepare(setup):
            return Observation(setup.security, ending=Ending.NOT_OFFERED, description=reason)
        session = _session(setup.security, self.address.transport, script)
        try:
            await self._dial(session, timeout)
        except P2PIdentError as error:
            if not self._has_answered:
                raise
            return Observation(setup.security, ending=Ending.HUNG_UP, description=error.cause)
        self._has_answered = True
        return session.seen


class AdapterHost(Host):
    """A stack's host, on one key. It is started anew for TLS and for QUIC."""

    def __init__(self, adapter: Adapter) -> None:
        super().__init__()
        self._adapter, self._key = adapter, generate()
        self._running: Mapping[str, object] | None = None

    async def _start(self, options: Mapping[str, object]) -> None:
        if options != self._running:
            self._running = None
            reply = await self._adapter.ask("start", private_key=self._key.to_protobuf(), **options)
            self.address = parse_address(reply.text("address"))
            await transport_for(self.address).prepare(self.attempt, self.address)
            self._running = options

    async def start(self) -> None:
        """Raises AdapterFailed or InvalidAddress."""
        try:
            await self._start({})
        except Refused as error:
            raise AdapterFailed(f"did not start on an Ed25519 key: {error!s:.200}") from None

    async def prepare(self, setup: Setup) -> str | None:
        options: dict[str, object] = {}
        if quic := setup.transport == QUIC:
            options["transport"] = QUIC
        elif setup.security == "tls":
            options["security"] = ["tls"]
        try:
            await self._start(options)
        except Refused as error:
            return f"its adapter starts no host with {'QUIC' if quic else 'TLS'}: {error!s:.200}"
        except (AdapterFailed, InvalidAddress) as error:
            raise Inconclusive(error) from None
        if quic and self.address.transport != QUIC:
            return "its adapter starts no host with QUIC"
        return await super().prepare(setup)

    async def be_dialled(self, setup: Setup, script: Script, timeout: float) -> Observation:
        if reason := await self.prepare(setup):
            return Observation(setup.security, ending=Ending.NOT_OFFERED, description=reason)
        session = _session(setup.security, self.address.transport, script)
        seen, replied, accepting = session.seen, trio.Event(), trio.CancelScope()

        async def accept_one() -> None:
            with accepting:
                stream = await listener.accept()
            if accepting.cancelled_caught:
                return
            async with stream:
                await session.run(stream, timeout, initiator=False)
                if seen.finished:
                    with trio.move_on_after(timeout):
                        await replied.wait()
                await session.close()

        reply: object
        with contextlib.closing(transport.Listener(self.address.transport)) as listener:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(accept_one)
                try:
                    address = f"{listener.address}/p2p/{id_of(session.key)}"
                    reply = await self._adapter.ask("dial", address=address)
                except (Refused, AdapterFailed) as error:
                    reply = error
                replied.set()
                accepting.deadline = trio.current_time() + 0.1
        if isinstance(reply, AdapterFailed):
            raise Inconclusive(reply)
        seen.dial_failed = isinstance(reply, Refused)
        if accepting.cancelled_caught:
            if script.key_kind != "ed25519":  # an inlined key shows its type in the ID
                raise NotApplicable(f"it does not dial an ID of this type: {reply}")
            seen.ending = Ending.HUNG_UP
            seen.description = f"it did not dial us, and said {reply!s:.200}"
        elif not seen.dial_failed and seen.reached is Stage.KEYED:
            # Its own word that it has a connection counts, whatever it then did with it.
            seen.reached, seen.ending = Stage.ANSWERED, Ending.FINISHED
        return seen
