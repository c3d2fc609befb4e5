"""Running a script on one connection, as either end: the part that every handshake shares.

The handshakes here are apart from the real ones, so that those need no switch that weakens them.
"""

import abc
import contextlib
import itertools

import trio

from p2pident.conformance import proofs, yamux
from p2pident.conformance.reader import HEADER, NA, Garbled, HungUp, NotOffered, Reader, line
from p2pident.conformance.script import PROTOCOL_IDS, Ending, Observation, Script, Stage

_YAMUX, _UNKNOWN = line(yamux.PROTOCOL_ID), line("/p2pident/no-such-protocol/1.0.0")
# How long we wait for a node to send first; and the pause that keeps two writes apart.
_WAIT_FOR_NODE, _BETWEEN_WRITES = 0.1, 0.002


class Session(abc.ABC):
    security: str
    _stream: trio.abc.Stream

    def __init__(self, script: Script) -> None:
        self.key, self.seen = proofs.generate(script.key_kind), Observation(self.security)
        self._script, self._unsent = script, b""
        self._protocol_id = PROTOCOL_IDS[self.security]
        self._wire = Reader(lambda: self._stream.receive_some())
        self._channel = Reader(self._receive_encrypted)

    @abc.abstractmethod
    async def _dial(self) -> None: ...

    @abc.abstractmethod
    async def _listen(self) -> None: ...

    @abc.abstractmethod
    async def _send_encrypted(self, data: bytes) -> None: ...

    @abc.abstractmethod
    async def _receive_encrypted(self) -> bytes: ...

    async def run(self, stream: trio.abc.Stream, timeout: float, *, initiator: bool) -> None:
        """Whatever the node does is noted in `seen`, and not raised."""
        self._stream, seen = stream, self.seen
        try:
            with trio.move_on_after(timeout):
                return await (self._dial() if initiator else self._listen())
            seen.ending, seen.description = Ending.SILENT, f"it kept us waiting for {timeout:g} s"
        except HungUp as error:
            seen.ending, seen.description = Ending.HUNG_UP, str(error) or "it hung up"
        except trio.BrokenResourceError:
            seen.ending, seen.description = Ending.HUNG_UP, "it hung up"
        except NotOffered:
            seen.ending = Ending.NOT_OFFERED
            seen.description = f"it does not offer {self._protocol_id}"
        except Garbled as error:
            seen.ending, seen.description = Ending.GARBLED, str(error)

    async def close(self) -> None:  # noqa: B027 - only QUIC has anything to do
        """Tell the node that the connection is over, if closing the socket would not."""

    async def _send(self, data: bytes) -> None:
        data, self._unsent = self._unsent + data, b""
        cuts = self._script.cuts(len(data)) if self.seen.reached >= self._script.at else ()
        # If it has hung up, what it sent before is still to be read.
        with contextlib.suppress(trio.BrokenResourceError):
            for start, end in itertools.pairwise((0, *cuts, len(data))):
                if start:
                    await trio.sleep(_BETWEEN_WRITES)
                await self._stream.send_all(data[start:end])

    async def _wait_for_node(self) -> None:
        """Only briefly, because a node may just as well wait for us."""
        with trio.move_on_after(_WAIT_FOR_NODE):
            await self._wire.wait_for(1)

    async def _send_apart(self, data: bytes) -> None:
        """Send `data` so that it arrives before our next message, unless the script joins them."""
        if self._script.joined and self.seen.reached >= self._script.at:
            self._unsent += data
        else:
            await self._send(data)
            await self._wait_for_node()
            await trio.sleep(_BETWEEN_WRITES)

    async def _propose(self, early_data: bytes = b"") -> None:
        script, proposal = self._script, line(self._protocol_id)
        if script.at is Stage.ADMITTED:
            await self._wait_for_node()  # so that a rate limit shows before our fault does
            self.seen.reached = Stage.ADMITTED
        await self._send_apart(script.header)
        await self._send(_UNKNOWN if script.unknown_protocol_first else proposal + early_data)
        if script.header != HEADER:
            while await self._wire.one_of(HEADER, NA, proposal) != proposal:
                pass
        else:
            await self._wire.one_of(HEADER)
            self.seen.reached = Stage.ADMITTED
            if script.unknown_protocol_first:
                await self._wire.one_of(NA)
                await self._send(proposal)
            if await self._wire.one_of(proposal, NA) == NA:
                raise NotOffered
        self.seen.reached = Stage.AGREED

    async def _accept_proposal(self) -> None:
        await self._send(HEADER)
        await self._wire.one_of(HEADER)
        self.seen.reached = Stage.ADMITTED
        proposal = await self._wire.line()
        while proposal != line(self._protocol_id):
            await self._send(NA)
            try:
                proposal = await self._wire.line()
            except (HungUp, trio.BrokenResourceError):  # it has nothing else to propose
                raise NotOffered from None
        await self._send(line(self._protocol_id))
        self.seen.reached = Stage.AGREED

    async def _get_an_answer(self, *, initiator: bool, muxer_agreed: bool) -> None:
        """Have the node answer inside the channel, which shows that it has accepted our proof."""
        if muxer_agreed:
            await yamux.round_trip(self._send_encrypted, self._channel)
            self.seen.has_yamux = True
        elif initiator:
            await self._send_encrypted(HEADER + _YAMUX)
            await self._channel.one_of(HEADER)
            # A header alone shows nothing: a node may send it before it has read a byte of ours.
            self.seen.has_yamux = await self._channel.one_of(_YAMUX, NA) == _YAMUX
        else:
            await self._send_encrypted(HEADER)
            await self._channel.one_of(HEADER)
            await self._send_encrypted(await self._channel.line())  # any muxer, as none is run
        self.seen.reached = Stage.ANSWERED
