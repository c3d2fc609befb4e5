"""multistream-select 1.0: one end proposes a protocol, and the other echoes it or says na."""

import functools
from collections.abc import Collection, Sequence

from p2pident._protocols.layer import Buffer
from p2pident._protocols.proof import malformed
from p2pident._wire import varint
from p2pident.errors import HandshakeError, InvalidArgument, LimitExceeded
from p2pident.keys.secret import as_bytes

MAX_MESSAGE_SIZE = 1024
MAX_PROPOSALS = 32

_HEADER = varint.prefixed(b"/multistream/1.0.0\n")
_REFUSAL = b"na\n"
_MAX_QUOTED = 40


def check_protocol_id(name: object) -> str:
    if isinstance(name, str) and name[:1] == "/" and 1 < len(name.encode()) < MAX_MESSAGE_SIZE:
        return name
    raise InvalidArgument(
        f"a protocol ID is text of under {MAX_MESSAGE_SIZE:,} bytes that starts with a slash",
        'use one such as "/echo/1.0.0"',
    )


@functools.lru_cache(maxsize=256)
def _message(protocol: str) -> bytes:
    return varint.prefixed(protocol.encode() + b"\n")


class MultistreamLayer:
    """A Layer that lets all bytes through once the two ends have agreed on a protocol.

    An initiator may `send` before that, at the risk that its proposal is refused.
    """

    def __init__(self, protocols: Collection[str], *, initiator: bool) -> None:
        self._protocols, self._initiator = protocols, initiator
        self._proposals = list(protocols) if initiator else []
        self._incoming = b""
        self._opening = _HEADER + _message(self._proposals[0]) if initiator else _HEADER
        self._outgoing = self._opening
        self.refusals = 0
        self.refused: tuple[str, ...] = ()  # what the peer has proposed in vain
        self.has_header = False  # whether the peer has shown that it speaks multistream-select
        self.protocol: str | None = None

    @property
    def established(self) -> bool:
        return self.protocol is not None

    def receive(self, data: Buffer, output: list[bytes]) -> None:
        self._incoming += data
        if not self.has_header and self._incoming.startswith(self._opening):
            # As is usual, the peer's first bytes repeat ours: the header, and any first proposal.
            self.has_header, self._incoming = True, self._incoming[len(self._opening) :]
            self.protocol = self._proposals[0] if self._initiator else None
        while self.protocol is None:
            if not self._read_header() or (line := self._pop_line()) is None:
                return
            if self._initiator:
                self._take_answer(line)
            else:
                self._take_proposal(line)
        if self._incoming:
            output.append(self._incoming)
            self._incoming = b""

    def _read_header(self) -> bool:
        if not self.has_header:
            if not _HEADER.startswith(self._incoming[: len(_HEADER)]):
                raise HandshakeError(
                    "the peer does not speak multistream-select 1.0",
                    "check that it is a libp2p node; if it is on a private network, both ends need "
                    "the same swarm key",
                )
            if len(self._incoming) >= len(_HEADER):
                self.has_header, self._incoming = True, self._incoming[len(_HEADER) :]
        return self.has_header

    def _pop_line(self) -> bytes | None:
        data = self._incoming
        if len(data) < (2 if data[:1] >= b"\x80" else 1):
            return None
        try:
            # Two bytes spell any length that is allowed, so a third is never waited for.
            length, start = varint.decode(data[:2])
        except varint.Truncated:
            length = start = MAX_MESSAGE_SIZE + 1
        except ValueError as error:
            raise malformed("multistream message", error) from None
        if length > MAX_MESSAGE_SIZE:
            raise LimitExceeded(
                f"the peer's multistream message is past the limit of {MAX_MESSAGE_SIZE:,} bytes",
                "close the connection",
            )
        if len(data) < start + length:
            return None
        line, self._incoming = data[start : start + length], data[start + length :]
        if not line.endswith(b"\n"):
            raise malformed("multistream message", "it does not end in a newline")
        return line

    def _take_answer(self, line: bytes) -> None:
        proposal = self._proposals[self.refusals]
        if line[:-1] == proposal.encode():
            self.protocol = proposal
            return
        if line != _REFUSAL:
            raise malformed("multistream message", "it answers a proposal that was not made")
        self.refusals += 1
        if self.refusals == len(self._proposals):
            names = ", ".join(self._proposals)
            raise HandshakeError(f"the peer does not support {names}", "enable that on the peer")
        self._outgoing += _message(self._proposals[self.refusals])

    def _take_proposal(self, line: bytes) -> None:
        if self.refusals == MAX_PROPOSALS:
            raise LimitExceeded(
                f"the peer is past the limit of {MAX_PROPOSALS} proposals", "close the connection"
            )
        if (proposal := line[:-1].decode(errors="surrogateescape")) in self._protocols:
            self.protocol = proposal
        else:
            self.refusals += 1
            self.refused += (proposal[:_MAX_QUOTED],)
        self._outgoing += varint.prefixed(line if self.protocol else _REFUSAL)

    def receive_eof(self) -> None:
        """It holds nothing back once it is established."""

    def send(self, data: Buffer) -> bytes:
        return bytes(data)

    def data_to_send(self) -> bytes:
        data, self._outgoing = self._outgoing, b""
        return data

    def close(self) -> None:
        """multistream-select has no closing message."""


class Multistream:
    """One end of one negotiation of a protocol, with no I/O.

    Send `start()`, then each reply of `receive()`, until `done`. A peer may send its first data
    along with its last message, so pass `trailing_data` on to whatever comes next.

    Args:
        protocols: What an initiator proposes, in order, or what a responder accepts.
        initiator: True on the end that proposes.
    """

    def __init__(self, protocols: Sequence[str], *, initiator: bool) -> None:
        if isinstance(protocols, str) or not (names := list(map(check_protocol_id, protocols))):
            raise InvalidArgument("protocols is a list of protocol IDs", 'pass one: ["/noise"]')
        self._layer = MultistreamLayer(names, initiator=initiator)
        self._opening = self._layer.data_to_send()
        self._trailing: list[bytes] = []
        self._failed = False

    @property
    def done(self) -> bool:
        """Whether the two ends have agreed."""
        return self._layer.established

    @property
    def protocol(self) -> str | None:
        """What both ends agreed on; None until `done`."""
        return self._layer.protocol

    @property
    def trailing_data(self) -> bytes:
        """What came after the agreement."""
        return b"".join(self._trailing)

    def start(self) -> bytes:
        """Return the first bytes to send."""
        return self._opening

    def receive(self, data: bytes | bytearray) -> bytes:
        """Take bytes from the wire.

        Returns:
            The bytes to send in reply.

        Raises:
            HandshakeError: The peer speaks something else, or refuses every proposal.
            MalformedMessage: A message does not parse.
            LimitExceeded: A message is too long, or there are too many proposals.
        """
        data = as_bytes(data)
        if self._failed:
            raise HandshakeError("this negotiation has failed", "close the connection")
        self._failed = True  # until the end of this call is reached
        self._layer.receive(data, self._trailing)
        self._failed = False
        return self._layer.data_to_send()
