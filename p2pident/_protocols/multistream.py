"""multistream-select 1.0 as a state machine: one end proposes, the other echoes or says na."""

from collections.abc import Sequence

from p2pident._protocols.proof import malformed
from p2pident._wire import varint
from p2pident.errors import HandshakeError, InvalidArgument, LimitExceeded

MAX_MESSAGE_SIZE = 1024
MAX_PROPOSALS = 32

_HEADER = varint.prefixed(b"/multistream/1.0.0\n")
_REFUSAL = b"na\n"


class Multistream:
    """One end of one negotiation. Send `start()`, then each reply of `receive()`, until `done`.

    An initiator proposes `protocols` in order. Peers pipeline, so pass `trailing_data` on to
    whatever comes next.
    """

    def __init__(self, protocols: Sequence[str], *, initiator: bool) -> None:
        lines = [name.encode() + b"\n" for name in protocols]
        if not lines or not all(2 < len(x) <= MAX_MESSAGE_SIZE and x[:1] == b"/" for x in lines):
            raise InvalidArgument('protocols is a list of short protocol IDs, such as ["/noise"]')
        self._lines = lines
        self._initiator = initiator
        self._buffer = b""
        self._greeted = self._failed = False
        self._refusals = 0
        self._protocol: str | None = None

    @property
    def done(self) -> bool:
        return self._protocol is not None

    @property
    def protocol(self) -> str | None:
        """What both ends agreed on; None until `done`."""
        return self._protocol

    @property
    def trailing_data(self) -> bytes:
        """What came after the agreement."""
        return self._buffer if self.done else b""

    def start(self) -> bytes:
        """The first bytes to send."""
        return _HEADER + (varint.prefixed(self._lines[0]) if self._initiator else b"")

    def receive(self, data: bytes | bytearray) -> bytes:
        """Take bytes from the wire, and return those to send.

        Raises HandshakeError, MalformedMessage or LimitExceeded.
        """
        if self._failed:
            raise HandshakeError("this negotiation has failed", "close the connection")
        self._failed = True  # until the end of this call is reached
        self._buffer += data
        reply = b""
        while not self.done and self._read_header() and (line := self._pop_line()) is not None:
            reply += self._take_answer(line) if self._initiator else self._take_proposal(line)
        self._failed = False
        return reply

    def _read_header(self) -> bool:
        if not self._greeted:
            if not _HEADER.startswith(self._buffer[: len(_HEADER)]):
                raise HandshakeError(
                    "the peer does not speak multistream-select 1.0",
                    "check that it is a libp2p node, and not on a private network",
                )
            if len(self._buffer) >= len(_HEADER):
                self._greeted, self._buffer = True, self._buffer[len(_HEADER) :]
        return self._greeted

    def _pop_line(self) -> bytes | None:
        try:
            # Two bytes spell any length that is allowed, so a third is never waited for.
            length, start = varint.decode(self._buffer[:2])
        except varint.Truncated:
            if len(self._buffer) < 2:
                return None
            length = start = MAX_MESSAGE_SIZE + 1
        except ValueError as error:
            raise malformed("multistream message", error) from None
        if length > MAX_MESSAGE_SIZE:
            raise LimitExceeded(
                f"the peer's multistream message is past the limit of {MAX_MESSAGE_SIZE:,} bytes",
                "close the connection",
            )
        if len(self._buffer) < start + length:
            return None
        line, self._buffer = self._buffer[start : start + length], self._buffer[start + length :]
        if not line.endswith(b"\n"):
            raise malformed("multistream message", "it does not end in a newline")
        return line

    def _take_answer(self, line: bytes) -> bytes:
        if line == self._lines[self._refusals]:
            self._protocol = line[:-1].decode()
            return b""
        if line != _REFUSAL:
            raise malformed("multistream message", "it answers a proposal that was not made")
        self._refusals += 1
        if self._refusals == len(self._lines):
            names = b", ".join(line[:-1] for line in self._lines).decode()
            raise HandshakeError(f"the peer does not support {names}", "enable that on the peer")
        return varint.prefixed(self._lines[self._refusals])

    def _take_proposal(self, line: bytes) -> bytes:
        if self._refusals == MAX_PROPOSALS:
            raise LimitExceeded(
                f"the peer is past the limit of {MAX_PROPOSALS} proposals", "close the connection"
            )
        if line in self._lines:
            self._protocol = line[:-1].decode()
            return varint.prefixed(line)
        self._refusals += 1
        return varint.prefixed(_REFUSAL)
