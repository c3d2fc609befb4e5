"""Waiting for a socket on asyncio's default loop on Windows, which has no `add_reader`.

That loop's own calls would not do: its accept logs a traceback when a client resets early, and its
datagram call hides that a port is closed. So one thread waits in select() for all such loops.
"""

import asyncio
import contextlib
import functools
import select
import socket
import threading
from collections.abc import Callable

from p2pident._connection import sockets

MAX_WATCHED = 480  # select() takes 512 on Windows. Sockets beyond these are polled.
_POLL_INTERVAL = 0.01


class _Watcher:
    def __init__(self) -> None:
        self.waiting: dict[socket.socket, Callable[[], object]] = {}
        self._woken, self._waker = socket.socketpair()
        sockets.configure(self._waker)  # on Windows it is a TCP socket
        self._round = threading.Condition()
        threading.Thread(target=self._run, name="p2pident select", daemon=True).start()

    def wake(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self._waker.send(b"\0")

    def forget(self, sock: socket.socket) -> None:
        """Return once select() has let go of the socket, so that closing it frees its port."""
        with self._round:
            if self.waiting.pop(sock, None):
                self.wake()
                self._round.wait(1)

    def _run(self) -> None:
        while True:
            watched = list(self.waiting)
            try:
                ready = select.select([self._woken, *watched], [], [])[0]
            except (OSError, ValueError):  # one has been closed; the others' tasks will ask again
                ready = watched
            with self._round, contextlib.suppress(RuntimeError):  # as from a loop that is closed
                self._round.notify_all()
                for sock in ready:
                    if sock is self._woken:
                        sock.recv(4096)
                    elif notify := self.waiting.pop(sock, None):
                        notify()


_watcher = functools.cache(_Watcher)


async def wait_readable(sock: socket.socket) -> None:
    watcher, loop, readable = _watcher(), asyncio.get_running_loop(), asyncio.Event()
    if len(watcher.waiting) >= MAX_WATCHED:
        return await asyncio.sleep(_POLL_INTERVAL)
    watcher.waiting[sock] = functools.partial(loop.call_soon_threadsafe, readable.set)
    watcher.wake()
    try:
        await readable.wait()
    finally:
        watcher.forget(sock)
