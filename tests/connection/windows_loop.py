"""asyncio's default loop on Windows, made to run here.

The loop and its transports are asyncio's own. Only the proactor under them, which on Windows asks
the system to complete each call, is imitated.
"""

import asyncio
import errno
import selectors
import socket
from asyncio.proactor_events import BaseProactorEventLoop

# What the loop's calls give on Windows, where `errno` is EINVAL for both.
WSAEINVAL, ERROR_CONNECTION_REFUSED = 10022, 1225


def windows_error(winerror):
    error = OSError(errno.EINVAL, "words in the system's language")
    error.winerror = winerror
    return error


class _Proactor:
    def __init__(self):
        self._pending = []

    def set_loop(self, loop):
        self._loop = loop

    def _when(self, sock, event, call):
        self._pending.append((future := self._loop.create_future(), sock, event, call))
        return future

    def select(self, timeout):
        self._pending = [x for x in self._pending if not x[0].done() and x[1].fileno() != -1]
        wanted = {}
        for _, sock, event, _ in self._pending:
            wanted[sock] = wanted.get(sock, 0) | event
        with selectors.DefaultSelector() as selector:
            for sock, events in wanted.items():
                selector.register(sock, events)
            ready = {key.fileobj: events for key, events in selector.select(timeout)}
        for future, sock, event, call in self._pending:
            if ready.get(sock, 0) & event:
                try:
                    future.set_result(call())
                except BlockingIOError:
                    pass
                except OSError as error:
                    future.set_exception(error)
        return []

    def recv(self, sock, size):
        return self._when(sock, selectors.EVENT_READ, lambda: sock.recv(size))

    def recv_into(self, sock, buffer):
        return self._when(sock, selectors.EVENT_READ, lambda: sock.recv_into(buffer))

    def send(self, sock, data):
        unsent = bytearray(data)

        def send_all():
            while unsent:
                del unsent[: sock.send(unsent)]

        return self._when(sock, selectors.EVENT_WRITE, send_all)

    def connect(self, sock, address):
        def finish():
            if sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise windows_error(ERROR_CONNECTION_REFUSED)

        if (len(address) == 2) != (sock.family == socket.AF_INET):
            raise windows_error(WSAEINVAL)
        sock.connect_ex(address)
        return self._when(sock, selectors.EVENT_WRITE, finish)

    def close(self):
        self._pending = []


class _ProactorLoop(BaseProactorEventLoop):
    def __init__(self):
        super().__init__(_Proactor())
        self.call_soon(self._loop_self_reading)


WindowsLoop = getattr(asyncio, "ProactorEventLoop", _ProactorLoop)
