"""A TCP proxy on loopback that is slow, freezes or is cut."""

import contextlib
import socket
import threading

from tests.connection.loops import port_of

_PIECE = 4000


class Relay:
    """It carries `rate` bytes a second towards the node, and takes little more than it carries."""

    def __init__(self, address, rate=1e9):
        self._port, self._rate, self._sockets, self.carried = port_of(address), rate, [], 0
        self._flowing, self._stopped = threading.Event(), threading.Event()
        self._flowing.set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 16_384)
        self._listener.settimeout(0.05)
        ours = self._listener.getsockname()[1]
        self.address = str(address).replace(f"/tcp/{self._port}", f"/tcp/{ours}")
        self._threads = [threading.Thread(target=self._accept)]
        self._threads[0].start()

    def _accept(self):
        while not self._stopped.is_set():
            with contextlib.suppress(TimeoutError):
                near = self._listener.accept()[0]
                self._sockets += near, (far := socket.create_connection(("127.0.0.1", self._port)))
                for ends in ((near, far, self._rate), (far, near, 1e9)):
                    self._threads.append(thread := threading.Thread(target=self._pump, args=ends))
                    thread.start()

    def _pump(self, source, sink, rate):
        with contextlib.suppress(OSError):
            while data := source.recv(_PIECE):
                self._flowing.wait()
                self._stopped.wait(len(data) / rate)
                sink.sendall(data)
                self.carried += len(data)
        self._flowing.wait()
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_WR)

    def freeze(self):
        self._flowing.clear()

    def cut(self):
        for sock in self._sockets:
            with contextlib.suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stopped.set()
        self._threads[0].join()
        self.cut()
        self._flowing.set()
        for thread in self._threads:
            thread.join()
        for sock in (*self._sockets, self._listener):
            sock.close()
