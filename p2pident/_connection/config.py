"""UpgradeConfig: what a node brings to all its handshakes. Attempt: what belongs to one of them."""

import dataclasses
import functools
import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self, TypeVar

from p2pident._connection.runtime import Runtime
from p2pident._extras import is_installed, is_usable, require
from p2pident._protocols import mplex, yamux
from p2pident._protocols.layer import SecurityLayer
from p2pident._protocols.noise.layer import NoiseLayer
from p2pident._protocols.noise.static_key import has_static_key, static_key
from p2pident._protocols.proof import Extensions
from p2pident._threads import run_abandonable
from p2pident.errors import HandshakeTimeout, InvalidArgument
from p2pident.ids.peer_id import PeerId, as_peer_id
from p2pident.keys import KeyType, Signer
from p2pident.keys.secret import as_bytes
from p2pident.keys.signer import check_signer, private_key_of

if TYPE_CHECKING:
    import ssl

_T = TypeVar("_T")
SwarmKey = str | os.PathLike[str] | bytes

HANDSHAKE_TIMEOUT = 15.0
NOISE, TLS = "/noise", "/tls/1.0.0"
SECURITY_NAMES = {NOISE: "noise", TLS: "tls"}
MUXER_NAMES = {yamux.PROTOCOL_ID: "yamux", mplex.PROTOCOL_ID: "mplex"}


def check_timeout(timeout: float) -> float:
    if not (isinstance(timeout, int | float) and timeout >= 0):  # NaN too
        raise InvalidArgument("the timeout is negative or no number", "pass it in seconds")
    return timeout


def _protocol_ids(option: str, names: object, known: Mapping[str, str]) -> tuple[str, ...]:
    protocols = {name: protocol for protocol, name in known.items()}
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if not listed or not all(isinstance(name, str) and name in protocols for name in listed):
        choices = ", ".join(f'"{name}"' for name in protocols)
        raise InvalidArgument(
            f"`{option}=` is empty, or names a protocol that we do not have",
            f"pass ({choices}), or one of them",
        )
    return tuple(dict.fromkeys(protocols[str(name)] for name in listed))


def security_protocols(names: str | Sequence[str] | None, *, listens: bool) -> tuple[str, ...]:
    """The protocol IDs for a `security` argument."""
    if names is None:
        # A dialer loads the library only if Noise is refused. A listener offers what works.
        has_tls = is_usable("tls") if listens else is_installed("tls")
        return (NOISE, TLS) if has_tls else (NOISE,)
    if TLS in (protocols := _protocol_ids("security", names, SECURITY_NAMES)):
        require("tls", "the TLS handshake")
    return protocols


def muxer_protocols(names: str | Sequence[str] | None, *, initiator: bool) -> tuple[str, ...]:
    """The protocol IDs for a `muxers` argument. A listener offers mplex only if it is asked to."""
    if names is None:
        return tuple(MUXER_NAMES) if initiator else (yamux.PROTOCOL_ID,)
    return _protocol_ids("muxers", names, MUXER_NAMES)


def check_ssl_context(context: object) -> None:
    if context is not None and not hasattr(context, "wrap_bio"):
        raise InvalidArgument(
            f"`ssl_context=` is a {type(context).__name__}", "pass an ssl.SSLContext"
        )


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


@dataclass(frozen=True, kw_only=True, slots=True)
class UpgradeConfig:
    runtime: Runtime
    signer: Signer
    allowed_types: Collection[KeyType] | None = None
    security: tuple[str, ...] = (NOISE,)  # protocol IDs, the preferred one first
    swarm_key: bytes | None = field(default=None, repr=False)
    max_window_growth: int = yamux.MAX_WINDOW_GROWTH
    # These three are for a bare channel.
    extensions: Extensions | None = None
    prologue: bytes = b""
    static_from_identity: bool = False

    def __post_init__(self) -> None:
        check_signer(self.signer)
        object.__setattr__(self, "prologue", as_bytes(self.prologue))

    async def with_swarm_key(self, source: SwarmKey | None) -> Self:
        if source is None:
            return self
        key = await run_abandonable(lambda: read_swarm_key(source))
        return dataclasses.replace(self, swarm_key=key)


@functools.cache
def _naming(muxers: tuple[str, ...]) -> Extensions:
    return Extensions(stream_muxers=muxers)


@dataclass(kw_only=True, slots=True)
class Attempt:
    """One dial, or the terms on which one listener takes its clients."""

    config: UpgradeConfig
    initiator: bool
    timeout: float = HANDSHAKE_TIMEOUT
    expect: PeerId | None = None
    muxers: tuple[str, ...] = ()  # protocol IDs; a bare channel has none
    ssl_context: "ssl.SSLContext | None" = None
    on_proved: Callable[[PeerId], object] | None = None  # on TCP, before the muxer is agreed on
    # So that a timeout can name its cause. The copies that race for one dial share this list.
    waits_for_signer: list[object] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_ssl_context(self.ssl_context)
        check_timeout(self.timeout)
        self.expect = None if self.expect is None else as_peer_id(self.expect)

    async def ask_signer(self, get: Callable[[], _T], is_cached: bool) -> _T:
        """The signer is asked in a thread, as an agent can be slow."""
        if is_cached:
            return get()
        self.waits_for_signer.append(get)
        result = await run_abandonable(get)
        self.waits_for_signer.pop()
        return result

    def timed_out(self) -> HandshakeTimeout:
        what, check = "the peer did not prove itself", "the address"
        if self.waits_for_signer and private_key_of(self.config.signer) is None:
            what, check = "our own signer did not answer", "its agent or device"
        elif self.waits_for_signer:
            what, check = "this process was too busy to begin the handshake", "its load"
        elif self.config.swarm_key is not None:
            check = "the address and the swarm key, which may differ from the peer's"
        return HandshakeTimeout(
            f"{what} within the limit of {self.timeout:g} s", f"check {check}, or allow more time"
        )

    async def new_layer(self, protocol: str) -> SecurityLayer:
        """Our end of a Noise or TLS handshake."""
        config, signer = self.config, self.config.signer
        if protocol == NOISE:
            get_key = functools.partial(static_key, signer, config.static_from_identity)
            return NoiseLayer(
                await self.ask_signer(get_key, has_static_key(signer, config.static_from_identity)),
                initiator=self.initiator,
                expect=self.expect,
                allowed_types=config.allowed_types,
                prologue=config.prologue,
                extensions=_naming(self.muxers) if self.muxers else config.extensions,
            )
        require("tls", "the TLS handshake")
        from p2pident._protocols.tls.layer import TlsLayer, context_for, has_context

        return TlsLayer(
            await self.ask_signer(lambda: context_for(signer), has_context(signer)),
            initiator=self.initiator,
            expect=self.expect,
            allowed_types=config.allowed_types,
            muxers=self.muxers,
        )
