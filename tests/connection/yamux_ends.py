"""One end of a yamux session in memory, which records what it is told."""

import struct

from p2pident._protocols.yamux import Yamux

DATA, WINDOW_UPDATE, PING, GO_AWAY = range(4)
SYN, ACK, FIN, RST = 1, 2, 4, 8


def frame(kind, flags, stream_id, value=0):
    """`value` is the body of a data frame, or else the length field."""
    body = value if isinstance(value, bytes) else b""
    return struct.pack(">BBHII", 0, kind, flags, stream_id, len(body) or value or 0) + body


class End:
    def __init__(self, *, initiator, muxer=None):
        self.now, self.log, self.data = 0.0, [], {}
        self.muxer = muxer or Yamux(initiator=initiator, clock=lambda: self.now)
        self.muxer.events = self

    def stream_data(self, stream_id, data):
        self.data.setdefault(stream_id, bytearray()).extend(data)

    def stream_opened(self, stream_id):
        self.log.append(("opened", stream_id))
        self.muxer.accept_stream(stream_id)

    def __getattr__(self, event):
        return lambda stream_id=None, *_: self.log.append(
            (event.removeprefix("stream_"), stream_id)
        )

    def answer_to(self, *frames):
        self.muxer.data_to_send()
        self.muxer.receive([b"".join(frames)])
        return self.muxer.data_to_send()

    def read(self, stream_id):
        data = bytes(self.data.pop(stream_id, b""))
        self.muxer.consume(stream_id, len(data))
        return data
