"""UpgradeConfig: all that one end brings to its handshakes."""

import functools
from collections.abc import Collection
from dataclasses import dataclass

from p2pident._connection.runtime import Runtime
from p2pident._protocols.layer import SecurityLayer
from p2pident._protocols.noise.layer import NoiseLayer
from p2pident._protocols.noise.static_key import has_static_key, static_key
from p2pident._protocols.proof import Extensions
from p2pident._threads import run_abandonable
from p2pident.errors import InvalidArgument
from p2pident.ids.peer_id import PeerId, as_peer_id
from p2pident.keys import KeyType, Signer
from p2pident.keys.secret import as_bytes

HANDSHAKE_TIMEOUT = 15.0
NOISE = "/noise"


@dataclass(kw_only=True, slots=True)
class UpgradeConfig:
    runtime: Runtime
    signer: Signer
    initiator: bool
    timeout: float = HANDSHAKE_TIMEOUT
    expect: PeerId | None = None
    allowed_types: Collection[KeyType] | None = None
    security: tuple[str, ...] = (NOISE,)  # protocol IDs, the preferred one first
    extensions: Extensions | None = None
    prologue: bytes = b""
    static_from_identity: bool = False

    def __post_init__(self) -> None:
        if not (hasattr(self.signer, "public_key") and hasattr(self.signer, "sign")):
            raise InvalidArgument(
                f"the identity is a {type(self.signer).__name__}, which cannot sign",
                "pass an Identity, a PrivateKey or another Signer, ahead of the address",
            )
        if not (isinstance(self.timeout, int | float) and self.timeout >= 0):  # NaN too
            raise InvalidArgument("the timeout is negative or no number", "pass it in seconds")
        self.expect = None if self.expect is None else as_peer_id(self.expect)
        self.prologue = as_bytes(self.prologue)

    async def new_layer(self, protocol: str) -> SecurityLayer:
        """Our end of a handshake. The signer is asked in a thread, as an agent can be slow."""
        get_key = functools.partial(static_key, self.signer, self.static_from_identity)
        is_signed = has_static_key(self.signer, self.static_from_identity)
        return NoiseLayer(
            get_key() if is_signed else await run_abandonable(get_key),
            initiator=self.initiator,
            expect=self.expect,
            allowed_types=self.allowed_types,
            prologue=self.prologue,
            extensions=self.extensions,
        )
