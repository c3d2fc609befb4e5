"""identify: what a node says of itself, as length-prefixed protobufs that the reader merges."""

from collections.abc import Sequence
from dataclasses import dataclass

from p2pident._protocols.proof import malformed
from p2pident._wire import protobuf, varint
from p2pident.errors import LimitExceeded

PROTOCOL_ID = "/ipfs/id/1.0.0"
# These three are go-libp2p's.
MAX_MESSAGES, MAX_MESSAGE_SIZE, MAX_ADDRESSES = 10, 8 * 1024, 500

_PUBLIC_KEY, _ADDRESSES, _PROTOCOLS, _OBSERVED, _VERSION, _AGENT, _RECORD = 1, 2, 3, 4, 5, 6, 8
_PROTOCOL_VERSION = b"ipfs/0.1.0"
# Older nodes read one message of at most this size, so the record must not push ours past it.
_LEGACY_MESSAGE_SIZE = 2048


@dataclass(frozen=True, kw_only=True)
class Identify:
    """The message's fields as they travel. Nothing here has been verified."""

    public_key: bytes = b""
    agent: str = ""
    protocols: Sequence[str] = ()
    addresses: Sequence[bytes] = ()
    observed_address: bytes = b""
    record: bytes = b""

    def encode(self) -> bytes:
        fields = [
            (_PUBLIC_KEY, self.public_key),
            *((_ADDRESSES, address) for address in self.addresses),
            *((_PROTOCOLS, protocol.encode()) for protocol in self.protocols),
            (_OBSERVED, self.observed_address),
            (_VERSION, _PROTOCOL_VERSION),
            (_AGENT, self.agent.encode()),
            (_RECORD, self.record),
        ]
        messages = [b""]
        for number, value in fields:
            field = protobuf.bytes_field(number, value) if value else b""
            room = _LEGACY_MESSAGE_SIZE if number == _RECORD else MAX_MESSAGE_SIZE
            if field and len(messages[-1]) + len(field) > room:
                messages.append(b"")
            messages[-1] += field
        return b"".join(map(varint.prefixed, messages))


class IdentifyReader:
    """Feed it the stream's data, and call `finish` at the stream's end."""

    def __init__(self, max_messages: int = MAX_MESSAGES, max_size: int = MAX_MESSAGE_SIZE) -> None:
        self._max_messages, self._max_size = max_messages, max_size
        self._incoming = b""
        self._messages: list[protobuf.Message] = []

    @property
    def is_whole(self) -> bool:
        """Whether the answer could end here."""
        return bool(self._messages) and not self._incoming

    def feed(self, data: bytes) -> None:
        """Raises MalformedMessage or LimitExceeded as soon as the data shows that it must."""
        self._incoming += data
        try:
            while self._incoming and (message := self._pop_message()) is not None:
                self._messages.append(protobuf.Message(message))
        except LimitExceeded:
            raise
        except ValueError as error:
            raise malformed("identify message", error) from None

    def _pop_message(self) -> bytes | None:
        try:
            length, start = varint.decode(self._incoming, minimal=False)
        except varint.Truncated:
            return None
        if length > self._max_size or len(self._messages) == self._max_messages:
            raise LimitExceeded(
                f"the identify answer is past the limit of {self._max_messages} messages of "
                f"{self._max_size:,} bytes",
                "have the node name fewer addresses and protocols",
            )
        if len(self._incoming) < (end := start + length):
            return None
        message, self._incoming = self._incoming[start:end], self._incoming[end:]
        return message

    def _all(self, number: int) -> list[bytes]:
        return [value for message in self._messages for value in message.repeated(number)]

    def _last(self, number: int) -> bytes:
        return b"".join(self._all(number)[-1:])

    def finish(self) -> Identify:
        if not self.is_whole:
            raise malformed("identify message", "the stream ends before it does")
        return Identify(
            public_key=self._last(_PUBLIC_KEY),
            agent=self._last(_AGENT).decode(errors="replace"),
            protocols=tuple(name.decode(errors="replace") for name in self._all(_PROTOCOLS)),
            addresses=tuple(self._all(_ADDRESSES)[:MAX_ADDRESSES]),
            observed_address=self._last(_OBSERVED),
            record=self._last(_RECORD),
        )
