"""A node to dial, and the verdict on it that a monitor reads from `--json`."""

import enum
import os
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import dataclass
from typing import Any

from p2pident import errors, net
from p2pident._wire import text
from p2pident.cli import flags, multiaddrs
from p2pident.errors import InvalidAddress, P2PIdentError
from p2pident.formats import lists
from p2pident.formats.convert import find
from p2pident.ids.peer_id import PeerId, as_peer_id
from p2pident.keys import Signer


class Result(enum.StrEnum):
    OK = "ok"
    UNREACHABLE = "unreachable"
    WRONG_PEER = "wrong-peer"
    REFUSED = "refused"
    INVALID = "invalid"


def _result_of_dial(error: P2PIdentError) -> Result | None:
    """None for a fault of our own, such as an ssh-agent that has gone."""
    match error:
        case errors.PeerIdMismatch() | errors.InvalidSignature() | errors.InvalidCertificate():
            return Result.WRONG_PEER
        case errors.HandshakeTimeout():
            return Result.UNREACHABLE
        case errors.HandshakeError() | errors.KeyTypeNotAllowed():
            return Result.REFUSED
        case errors.MalformedMessage() | errors.LimitExceeded():
            return Result.REFUSED
        case errors.ConnectionFailed():
            return Result.UNREACHABLE
        case InvalidAddress() | errors.InvalidId() | ModuleNotFoundError():
            return Result.INVALID
    return None


def addresses_in(entry: str) -> list[str]:
    """The multiaddr that the entry is, or those that a node record gives."""
    if (count := lists.count_if_plain(entry)) > 1:
        raise InvalidAddress(f"this is a list of {count:,} peers", "use `p2pident dial --lines`")
    if (token := text.token(entry)).startswith("/") and not os.path.isfile(entry):
        if fault := multiaddrs.fault_in(token):
            raise InvalidAddress(*fault.split("; ", 1))
        return [token]
    if not lists.is_record(token):
        raise InvalidAddress(
            "this is no multiaddr or node record",
            "use one such as /ip4/127.0.0.1/tcp/4001, or `p2pident dial --lines` for a file",
        )
    try:
        record = find(token, None, None)
    except P2PIdentError as error:
        raise InvalidAddress(error.cause, error.remedy) from None
    if not (addresses := multiaddrs.to_dial(record, as_peer_id(record))):
        raise InvalidAddress(
            "the record has no TCP or QUIC address", "its node may serve discovery alone"
        )
    return addresses


@dataclass
class Target:
    signer: Signer
    entry: str
    options: dict[str, Any]  # for `net.connect`
    # Set once the node has proved it.
    peer_id: PeerId | None = None
    has_answered: bool = False

    @asynccontextmanager
    async def connect(
        self, connect: Callable[..., AbstractAsyncContextManager[net.Connection]] = net.connect
    ) -> AsyncIterator[net.Connection]:
        async with connect(self.signer, addresses_in(self.entry), **self.options) as connection:
            self.peer_id = connection.remote_peer_id
            yield connection

    def verdict(self, error: P2PIdentError | None = None) -> dict[str, Any]:
        """Raises the error again if it says nothing of the node."""
        result: Result | None = Result.OK
        if error is not None and self.peer_id is not None:
            result = Result.UNREACHABLE if self.has_answered else Result.REFUSED
        elif error is not None and (result := _result_of_dial(error)) is None:
            raise error
        return {
            "result": result,
            # What is no address may be a secret that was pasted in the wrong place.
            "address": self.entry if lists.is_public(self.entry) else None,
            "peer_id": self.peer_id and str(self.peer_id),
            "error": error and flags.error_line(error),
        }
