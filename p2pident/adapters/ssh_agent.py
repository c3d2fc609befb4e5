"""A Signer whose key stays in an ssh-agent."""

import contextlib
import functools
from typing import Self

from p2pident._arguments import explains_wrong_types
from p2pident._threads import in_trio, run_abandonable
from p2pident._wire import der, ssh
from p2pident.adapters.agent_protocol import Agent, garbled
from p2pident.errors import (
    AgentError,
    AmbiguousKey,
    InvalidArgument,
    InvalidKey,
    InvalidSignature,
    NotFound,
    UnsupportedKey,
)
from p2pident.ids.peer_id import PeerId, as_peer_id
from p2pident.keys import KeyType, PublicKey
from p2pident.keys.secret import as_bytes
from p2pident.keys.ssh import public_from_blob
from p2pident.store.files import StrPath

_TIMEOUT = 10.0
_RSA_SHA2_256 = 2  # the flag without which an agent hashes with SHA-1


def _refuse_to_block() -> None:
    if in_trio():
        raise InvalidArgument(
            "waiting for the ssh-agent here would block Trio's loop",
            "make the call through `await trio.to_thread.run_sync(...)`",
        )


def _choose(blobs: list[bytes], wanted: PeerId | None) -> tuple[PublicKey, bytes]:
    held, refusal = {}, None
    for blob in blobs:
        try:
            key = public_from_blob(blob)
            held[PeerId.from_public_key(key)] = key, blob
        except InvalidKey as error:
            refusal = error
    if wanted in held or (wanted is None and len(held) == 1):
        return held[wanted or next(iter(held))]
    listed = ", ".join(map(str, held))
    if wanted is None and held:
        raise AmbiguousKey(f"the ssh-agent holds {listed}", "name the one that you mean")
    if refusal is not None and not held:
        raise refusal
    raise NotFound(
        f"the ssh-agent has no key for {wanted or 'any peer'}",
        "add it with ssh-add" + (f", or use one that it holds: {listed}" if held else ""),
    )


def _ecdsa_der(signature: bytes) -> bytes:
    fields = ssh.Reader(signature)
    try:
        r, s = (der.encode_integer(int.from_bytes(fields.string())) for _ in range(2))
    except ValueError:
        raise garbled() from None
    return der.encode(der.SEQUENCE, r, s)


@explains_wrong_types
class SshAgentSigner:
    """An Ed25519, P-256 or RSA key in an ssh-agent.

    Under an event loop, get one from `connect`. The constructor takes its arguments, and blocks.
    """

    def __init__(
        self,
        peer_id: PeerId | str | None = None,
        *,
        socket_path: StrPath | None = None,
        timeout: float = _TIMEOUT,
    ) -> None:
        """The blocking form of `connect`."""
        _refuse_to_block()
        wanted = None if peer_id is None else as_peer_id(peer_id)
        self._agent = Agent(socket_path, timeout)
        self._public_key, self._blob = _choose(self._agent.public_blobs(), wanted)
        if (curve := self._public_key.curve) in ("P-384", "P-521"):
            raise UnsupportedKey(
                f"an ssh-agent signs on {curve} with a longer hash than libp2p's SHA-256, so no "
                "peer could verify it",
                "use an Ed25519, P-256 or RSA key, or load the key file",
            )

    @classmethod
    async def connect(
        cls,
        peer_id: PeerId | str | None = None,
        *,
        socket_path: StrPath | None = None,
        timeout: float = _TIMEOUT,
    ) -> Self:
        """Find a key in an ssh-agent.

        Args:
            peer_id: Whose key to use. None takes the agent's only one.
            socket_path: The agent's socket. None is that of SSH_AUTH_SOCK.
            timeout: The seconds to wait for each answer.

        Returns:
            The signer.

        Raises:
            AgentError: The agent cannot be reached, or does not answer.
            NotFound: It has no such key.
            AmbiguousKey: It has several, and none was named.
            UnsupportedKey: libp2p could not verify that key's signatures.
        """
        find = functools.partial(cls, peer_id, socket_path=socket_path, timeout=timeout)
        return await run_abandonable(find)

    @property
    def public_key(self) -> PublicKey:
        """The public half of the agent's key."""
        return self._public_key

    @property
    def peer_id(self) -> PeerId:
        """That key's peer ID."""
        return PeerId.from_public_key(self._public_key)

    def sign(self, message: bytes) -> bytes:
        """Have the agent sign a message.

        This blocks, so call it through `trio.to_thread.run_sync` or `asyncio.to_thread`. `net` and
        `aio` do that themselves.

        Args:
            message: The bytes to sign.

        Returns:
            The signature, for `PublicKey.verify`.

        Raises:
            AgentError: The agent refused, or did not answer.
        """
        _refuse_to_block()
        message, key_type = as_bytes(message), self._public_key.key_type
        flags = _RSA_SHA2_256 if key_type is KeyType.RSA else 0
        signature = self._agent.sign(self._blob, message, flags)
        if key_type is KeyType.ECDSA:
            signature = _ecdsa_der(signature)
        with contextlib.suppress(InvalidSignature):
            self._public_key.verify(message, signature)
            return signature
        raise AgentError(
            "the ssh-agent made a signature that libp2p cannot verify",
            "for RSA, use an agent that has rsa-sha2-256",
        )

    def __repr__(self) -> str:
        return f"<SshAgentSigner {self.peer_id}>"
