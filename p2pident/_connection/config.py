"""UpgradeConfig: all that one end brings to its handshakes, and the layers that it makes."""

import functools
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar

from p2pident._connection.address import QUIC, TCP, WSS, Address
from p2pident._connection.runtime import Runtime
from p2pident._extras import is_installed, is_usable, require
from p2pident._protocols import yamux
from p2pident._protocols.layer import Layer, SecurityLayer
from p2pident._protocols.noise.layer import NoiseLayer
from p2pident._protocols.noise.static_key import has_static_key, static_key
from p2pident._protocols.proof import Extensions
from p2pident._threads import run_abandonable
from p2pident.errors import InvalidAddress, InvalidArgument
from p2pident.ids.peer_id import PeerId, as_peer_id
from p2pident.keys import KeyType, Signer
from p2pident.keys.secret import as_bytes
from p2pident.keys.signer import check_signer

if TYPE_CHECKING:
    import ssl

_T = TypeVar("_T")
SwarmKey = str | os.PathLike[str] | bytes

HANDSHAKE_TIMEOUT = 15.0
NOISE, TLS = "/noise", "/tls/1.0.0"
SECURITY_NAMES = {NOISE: "noise", TLS: "tls"}
WITH_YAMUX = Extensions(stream_muxers=[yamux.PROTOCOL_ID])


def check_timeout(timeout: float) -> float:
    if not (isinstance(timeout, int | float) and timeout >= 0):  # NaN too
        raise InvalidArgument("the timeout is negative or no number", "pass it in seconds")
    return timeout


def security_protocols(names: str | Sequence[str] | None, *, initiator: bool) -> tuple[str, ...]:
    """The protocol IDs for a `security` argument."""
    if names is None:
        # A dialer loads the library only if Noise is refused. A listener offers what works.
        has_tls = is_installed("tls") if initiator else is_usable("tls")
        return (NOISE, TLS) if has_tls else (NOISE,)
    protocols = {name: protocol for protocol, name in SECURITY_NAMES.items()}
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if not listed or not all(isinstance(name, str) and name in protocols for name in listed):
        raise InvalidArgument(
            "`security=` names no handshake that we have", 'pass ("noise", "tls"), or one of them'
        )
    if "tls" in listed:
        require("tls", "the TLS handshake")
    return tuple(dict.fromkeys(protocols[name] for name in listed))


def read_swarm_key(source: SwarmKey) -> bytes:
    """The key in a swarm.key file, given by its path or its contents. This blocks."""
    from p2pident._protocols import pnet
    from p2pident.store import files, paths

    # The contents as text must not be taken for a path, which an error would quote.
    if isinstance(source, str) and ("\n" in source or "/key/swarm/psk/" in source):
        source = source.encode(errors="replace")
    if isinstance(source, bytes | bytearray | memoryview):
        return pnet.parse_swarm_key(bytes(source))
    data = files.read_file(path := paths.expand(source), pnet.MAX_FILE_SIZE)
    with files.naming(path):
        return pnet.parse_swarm_key(data)


@dataclass(kw_only=True, slots=True)
class UpgradeConfig:
    runtime: Runtime
    signer: Signer
    initiator: bool
    timeout: float = HANDSHAKE_TIMEOUT
    expect: PeerId | None = None
    allowed_types: Collection[KeyType] | None = None
    security: tuple[str, ...] = (NOISE,)  # protocol IDs, the preferred one first
    swarm_key: bytes | None = field(default=None, repr=False)
    ssl_context: "ssl.SSLContext | None" = None
    extensions: Extensions | None = None
    prologue: bytes = b""
    static_from_identity: bool = False
    on_proved: Callable[[PeerId], object] | None = None  # for a dialer on TCP, before the muxer
    is_waiting_for_signer: bool = False  # so that a timeout can name its cause

    def __post_init__(self) -> None:
        check_signer(self.signer)
        if self.ssl_context is not None and not hasattr(self.ssl_context, "wrap_bio"):
            raise InvalidArgument(
                f"`ssl_context=` is a {type(self.ssl_context).__name__}", "pass an ssl.SSLContext"
            )
        check_timeout(self.timeout)
        self.expect = None if self.expect is None else as_peer_id(self.expect)
        self.prologue = as_bytes(self.prologue)

    async def load_swarm_key(self, source: SwarmKey | None) -> None:
        if source is not None:
            self.swarm_key = await run_abandonable(lambda: read_swarm_key(source))

    async def prepare(self, address: Address) -> None:
        """Load what the address's transport needs, or raise why we cannot use it."""
        if address.transport == QUIC:
            if self.swarm_key is not None:
                raise InvalidAddress(
                    "a private network cannot run on QUIC", "use a TCP or WebSocket address"
                )
            require("quic", "a QUIC address")
        elif address.transport != TCP:
            require("websocket", "a WebSocket address")
        if address.transport == WSS and self.ssl_context is None:
            if not self.initiator:
                raise InvalidArgument(
                    "to listen on /tls/ws takes a web certificate",
                    "pass an `ssl_context=` that holds one, or listen on /ws behind a proxy",
                    _command_remedy="give --web-certificate, or listen on /ws behind a proxy",
                )
            import ssl

            self.ssl_context = await run_abandonable(ssl.create_default_context)

    def lower_layers(self, address: Address) -> Iterator[Layer]:
        """What lies between TCP and multistream-select, from the bottom up. `prepare` first."""
        name = address.server_name or address.host
        if address.transport == WSS:
            from p2pident._protocols.web_tls import WebTlsLayer

            assert self.ssl_context is not None
            yield WebTlsLayer(self.ssl_context, server_hostname=name if self.initiator else None)
        if address.transport != TCP:
            from p2pident._protocols.websocket import WebSocketLayer

            if self.initiator:
                yield WebSocketLayer.client(name, address.port, secure=address.transport == WSS)
            else:
                yield WebSocketLayer.server()
        if self.swarm_key is not None:
            from p2pident._protocols.pnet import PnetLayer

            yield PnetLayer(self.swarm_key)

    async def ask_signer(self, get: Callable[[], _T], is_cached: bool) -> _T:
        """The signer is asked in a thread, as an agent can be slow."""
        if is_cached:
            return get()
        self.is_waiting_for_signer = True
        result = await run_abandonable(get)
        self.is_waiting_for_signer = False
        return result

    async def new_layer(self, protocol: str) -> SecurityLayer:
        """Our end of a Noise or TLS handshake."""
        signer = self.signer
        if protocol == NOISE:
            get_key = functools.partial(static_key, signer, self.static_from_identity)
            return NoiseLayer(
                await self.ask_signer(get_key, has_static_key(signer, self.static_from_identity)),
                initiator=self.initiator,
                expect=self.expect,
                allowed_types=self.allowed_types,
                prologue=self.prologue,
                extensions=self.extensions,
            )
        require("tls", "the TLS handshake")
        from p2pident._protocols.tls.layer import TlsLayer, context_for, has_context

        return TlsLayer(
            await self.ask_signer(lambda: context_for(signer), has_context(signer)),
            initiator=self.initiator,
            expect=self.expect,
            allowed_types=self.allowed_types,
            muxers=self.extensions.stream_muxers if self.extensions else (),
        )
