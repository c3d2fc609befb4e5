"""Programs for both ends of a connection, and the four rules that judge a run of one."""

import contextlib
import dataclasses
import gc
import logging
import math
import random
import weakref

import anyio

from p2pident import errors
from tests.simulation.network import Link
from tests.simulation.runtime import simulate

DIALER, LISTENER = "dialer", "listener"
# Scripts that both wait for the other are the program's own deadlock, so it leaves by then.
LATEST_LEAVE = 400
LONGEST_RUN = 1500
SHORT = 16 * 1024  # the manual's limit for an exchange that needs no receipt
NOISE = random.Random(0).randbytes(1_300_000)


@dataclasses.dataclass(frozen=True)
class Script:
    """What one end does with one stream. It reads and writes at the same time."""

    writes: tuple[int, ...] = ()
    pause: float = 0  # before each write
    # half-close: end our half, read to the end, close. close: do not wait for the peer's end.
    # reset, cancel: break off after the writes. stay: leave the stream open.
    ending: str = "half-close"
    reads_after: float | None = 0
    drains: bool = True  # asyncio lets a writer go on without waiting


@dataclasses.dataclass(frozen=True)
class Exchange:
    opening: Script
    answering: Script = Script()
    opener: str = DIALER
    at: float = 0


@dataclasses.dataclass(frozen=True)
class Program:
    exchanges: tuple[Exchange, ...]
    link: Link = dataclasses.field(default_factory=Link)
    identifies: bool = False  # so that streams do not wait for the answer to their proposal
    # When each leaves its block. With None, the dialer leaves once its writes are done, and the
    # listener long after that.
    dialer_leaves: float | None = None
    listener_leaves: float | None = None


@dataclasses.dataclass
class End:
    """What happened at one end of one stream."""

    script: Script
    node: str
    written: int = 0
    received: bytes = b""
    has_started: bool = False
    ended_in_good_order: bool = False
    ended_at: float = math.inf
    saw_clean_end: bool = False
    gave_up_reading: bool = False
    error: Exception | None = None


class Run(logging.Handler):
    def __init__(self, program, nodes, network):
        super().__init__(logging.WARNING)
        self.program, self.nodes, self.network = program, nodes, network
        other = {DIALER: LISTENER, LISTENER: DIALER}
        self.ends = {
            f"/s/{number}/": (
                End(each.opening, each.opener),
                End(each.answering, other[each.opener]),
            )
            for number, each in enumerate(program.exchanges)
        }
        self.reports, self.leaving_error, self.left = [], None, {}
        self.streams, self.writing = weakref.WeakSet(), 0

    def emit(self, record):
        assert record.levelno == logging.WARNING, self.format(record)
        self.reports.append(record.getMessage())

    async def _read(self, end, stream):
        end.gave_up_reading = True
        await anyio.sleep(end.script.reads_after)
        try:
            while data := await stream.receive_some():
                end.received += data
            end.saw_clean_end = True
        except errors.ConnectionFailed as error:
            end.error = error.cause
        end.gave_up_reading = False

    async def _write(self, end, stream):
        for size in end.script.writes:
            await anyio.sleep(end.script.pause)
            end.written += size
            data = NOISE[end.written - size : end.written]
            if end.script.drains or self.nodes.is_trio:
                await stream.send_all(data)
            else:
                stream.writer.write(data)

    async def _finish(self, end, stream):
        if self.nodes.is_trio:
            await stream.aclose()
        else:
            stream.writer.close()
            await stream.writer.wait_closed()

    async def play(self, end, stream):
        end.has_started, ending = True, end.script.ending
        self.streams.add(stream._stream if self.nodes.is_trio else stream.writer._stream)
        try:
            async with anyio.create_task_group() as tasks:
                if end.script.reads_after is not None:
                    tasks.start_soon(self._read, end, stream)
                try:
                    self.writing += end.node == DIALER
                    await self._write(end, stream)
                    if ending == "half-close":
                        await stream.send_eof()
                        end.ended_in_good_order, end.ended_at = True, self.network.now()
                    elif ending != "stay":
                        tasks.cancel_scope.cancel()
                finally:
                    self.writing -= end.node == DIALER
            if ending == "stay":
                await anyio.sleep(LATEST_LEAVE)
            if ending in ("half-close", "close"):
                end.ended_in_good_order, end.ended_at = True, min(end.ended_at, self.network.now())
                await self._finish(end, stream)
        except* errors.ConnectionFailed as group:
            end.error = group.exceptions[0].cause
        finally:
            # On asyncio, a cancelled task just drops its writer.
            is_dropped = ending == "cancel" and not self.nodes.is_trio and self._opened(end)
            if is_dropped:
                del stream.writer
            elif not end.ended_in_good_order:
                with anyio.CancelScope(shield=True):
                    await self.nodes.reset(stream)

    def _opened(self, end):
        return any(end is opening for opening, _ in self.ends.values())

    async def _open(self, connection, protocol, at):
        end = self.ends[protocol][0]
        self.writing += end.node == DIALER
        try:
            await anyio.sleep(at)
            stream = await self.nodes.open(connection, protocol, timeout=LATEST_LEAVE)
        except errors.ConnectionFailed as error:
            end.error = error.cause
            return
        finally:
            self.writing -= end.node == DIALER
        await self.play(end, stream)

    def _start(self, tasks, node, connection):
        for protocol, exchange in zip(self.ends, self.program.exchanges, strict=True):
            if exchange.opener == node:
                tasks.start_soon(self._open, connection, protocol, exchange.at)

    def _handlers(self):
        return {
            protocol: lambda stream, end=answering: self.play(end, stream)
            for protocol, (_, answering) in self.ends.items()
        }

    async def _listen(self, tasks, task_status):
        async def join(stream):
            self._start(tasks, LISTENER, stream.connection)

        async with self.nodes.listen(self._handlers() | {"/join": join}) as address:
            task_status.started(address)
            await anyio.sleep(self.program.listener_leaves or 2 * LATEST_LEAVE)
            self.left[LISTENER] = self.network.now()

    async def _dial(self, tasks, address):
        async with self.nodes.connect(address, handlers=self._handlers()) as connection:
            with contextlib.suppress(errors.ConnectionFailed):
                if self.program.identifies:
                    await connection.identify()
                if any(each.opener == LISTENER for each in self.program.exchanges):
                    stream = await self.nodes.open(connection, "/join")
                    await stream.receive_some()
                    await stream.aclose()
            self._start(tasks, DIALER, connection)
            await anyio.sleep(self.program.dialer_leaves or 0.01)
            while not self.program.dialer_leaves and self.network.now() < LATEST_LEAVE:
                if not self.writing:
                    break
                await anyio.sleep(0.5)
            self.left[DIALER] = self.network.now()

    async def run(self):
        before = len(anyio.get_running_tasks())
        with anyio.move_on_after(LONGEST_RUN) as scope:
            async with anyio.create_task_group() as tasks:
                address = await tasks.start(self._listen, tasks)
                try:
                    await self._dial(tasks, address)
                except errors.P2PIdentError as error:
                    self.leaving_error = str(error)
                self.dialer_done = self.network.now()
        assert not scope.cancelled_caught, "rule 3: a wait is endless"
        await anyio.sleep(1)
        assert len(anyio.get_running_tasks()) == before, "rule 4: a task is left"
        assert not self.network.open_sockets, "rule 4: a socket is left"
        for generation in (1, 2):
            if self.streams:
                gc.collect(generation)
        assert not self.streams, "rule 4: a stream is left"

    def was_told(self, protocol, end):
        said = [*self.reports, self.leaving_error if end.node == DIALER else None]
        return end.error or any(protocol in each or " more" in each for each in said if each)

    def judge(self):
        for protocol, (opening, answering) in self.ends.items():
            for writer, reader in ((opening, answering), (answering, opening)):
                self._judge(protocol, writer, reader, is_answer=writer is answering)

    def _judge(self, protocol, writer, reader, is_answer):
        story = f"{protocol}: {writer.node} wrote {writer.written}, {len(reader.received)} came"
        assert reader.received == NOISE[: len(reader.received)], f"rule 1: {story}"
        if reader.saw_clean_end:
            is_whole = writer.ended_in_good_order and len(reader.received) == writer.written
            assert is_whole, f"rule 1: a part was taken for the whole; {story}"
        if not writer.ended_in_good_order or (is_answer and not writer.written):
            return
        wants_it = reader.script.reads_after is not None and not reader.gave_up_reading
        wants_it &= reader.script.ending == "half-close" and reader.node not in self._left_first()
        if reader.saw_clean_end or (reader.has_started and not wants_it):
            return
        # The manual's one exception: a short answer, or a short request that the peer has answered.
        is_short = writer.written <= SHORT and (
            is_answer or writer.received or writer.saw_clean_end
        )
        hung_up_while_opening = is_answer and not reader.has_started and reader.error
        if not (is_short and (self._has_fault() or hung_up_while_opening)):
            assert self.was_told(protocol, writer), f"rule 2: lost in silence; {story}"
        is_owed = writer.node in self._left_first() and reader.has_started
        is_owed &= writer.ended_at < self.left.get(writer.node, 0)
        assert self._has_fault() or not is_owed or self._is_slow(), f"rule 3: gave up; {story}"

    def _left_first(self):
        """Those who left while the other was still there."""
        return {node for node in self.left if self.left[node] <= self.dialer_done}

    def _has_fault(self):
        return min(self.program.link.stall[0], self.program.link.reset_at) < math.inf

    def _is_slow(self):
        scripts = [end.script for pair in self.ends.values() for end in pair]
        return self.dialer_done > 600 or any((each.reads_after or 0) > 20 for each in scripts)


def check(program, loop, route):
    """Run the program, and raise AssertionError if it breaks a rule. Returns the Run."""

    async def main(nodes, network):
        run, logger = Run(program, nodes, network), logging.getLogger(nodes.loop.logger)
        logger.addHandler(run)
        try:
            await run.run()
        finally:
            logger.removeHandler(run)
        return run

    run = simulate(main, loop, route, program.link)
    run.judge()
    return run
