"""What a listener does with a datagram before any connection has it. It keeps nothing of a peer."""

import hmac
import os
from dataclasses import dataclass
from typing import Any

from aioquic.buffer import Buffer  # type: ignore[attr-defined]
from aioquic.quic import packet
from aioquic.quic.configuration import SMALLEST_MAX_DATAGRAM_SIZE
from aioquic.quic.retry import QuicRetryTokenHandler

CONNECTION_ID_SIZE = 8

_VERSION = packet.QuicProtocolVersion.VERSION_1
_LONG_HEADER, _FIXED_BIT = 0x80, 0x40
# A stateless reset is shorter than the packet that it answers, so two nodes cannot go on for ever.
_TOKEN_SIZE, _MIN_RESET_SIZE, _MAX_RESET_SIZE = 16, 21, 43

Address = tuple[Any, ...]  # a socket's: the host, the port, and for IPv6 two numbers more


@dataclass(frozen=True, slots=True)
class Attempt:
    """A dialer's first packet. `retry_id` is set if it has shown that its address is its own."""

    original_id: bytes
    dialer_id: bytes
    retry_id: bytes | None = None


def destination_id(datagram: bytes) -> bytes:
    """The ID of the connection that a datagram is for, in any version of QUIC (RFC 8999)."""
    if len(datagram) > 5 and datagram[0] & _LONG_HEADER:
        return datagram[6 : 6 + datagram[5]]
    return datagram[1 : 1 + CONNECTION_ID_SIZE]


class Router:
    """Reads datagrams for connections that do not exist, and issues and checks Retry tokens.

    A listener that restarts with the same `reset_key` can tell its old peers that it has.
    """

    def __init__(self, reset_key: bytes | None = None) -> None:
        self._tokens, self._reset_key = QuicRetryTokenHandler(), reset_key or os.urandom(32)

    def reset_token(self, connection_id: bytes) -> bytes:
        return hmac.digest(self._reset_key, connection_id, "sha256")[:_TOKEN_SIZE]

    def _stateless_reset(self, datagram: bytes) -> bytes | None:
        """It looks like any packet, but ends in the connection's token (RFC 9000, section 10.3)."""
        if (size := min(len(datagram) - 1, _MAX_RESET_SIZE)) < _MIN_RESET_SIZE:
            return None
        noise = os.urandom(size - _TOKEN_SIZE)
        first = noise[0] & ~_LONG_HEADER | _FIXED_BIT
        return bytes([first]) + noise[1:] + self.reset_token(destination_id(datagram))

    def examine(self, datagram: bytes, source: Address, now: float) -> Attempt | bytes | None:
        """An attempt to connect; or an answer to send; or None, for a datagram to ignore."""
        if datagram and datagram[0] & (_LONG_HEADER | _FIXED_BIT) == _FIXED_BIT:
            return self._stateless_reset(datagram)
        # Answering a short datagram lets a forger amplify its traffic (RFC 9000, section 14.1).
        if len(datagram) < SMALLEST_MAX_DATAGRAM_SIZE:
            return None
        try:
            header = packet.pull_quic_header(Buffer(data=datagram), CONNECTION_ID_SIZE)
        except ValueError:
            return None
        if header.version and header.version != _VERSION:
            return packet.encode_quic_version_negotiation(
                source_cid=header.destination_cid,
                destination_cid=header.source_cid,
                supported_versions=[_VERSION],
            )
        if header.packet_type != packet.QuicPacketType.INITIAL:
            return None
        if header.token:
            try:
                original_id = self._tokens.validate_token(
                    address=source,
                    destination_cid=header.destination_cid,
                    token=header.token,
                    now=now,
                )
                return Attempt(original_id, header.source_cid, header.destination_cid)
            except ValueError:
                pass  # it may be from another program that once had our address
        return Attempt(header.destination_cid, header.source_cid)

    def retry(self, attempt: Attempt, source: Address, now: float) -> bytes:
        """The packet that tells a dialer to start again, with a token that only it has received."""
        retry_id = os.urandom(CONNECTION_ID_SIZE)
        return packet.encode_quic_retry(
            version=_VERSION,
            source_cid=retry_id,
            destination_cid=attempt.dialer_id,
            original_destination_cid=attempt.original_id,
            retry_token=self._tokens.create_token(
                address=source,
                original_destination_connection_id=attempt.original_id,
                retry_source_connection_id=retry_id,
                now=now,
            ),
        )
