"""A private nginx, on a socket that the test has bound."""

import contextlib
import os
import shutil
import socket
import subprocess
from collections.abc import Iterator
from pathlib import Path

_CONFIG = """
daemon off;
user root;  # ignored unless the tests run as root, whose folders no other user can enter
pid nginx.pid;
error_log stderr;
events {}
http {
    access_log off;
    client_body_temp_path body;
    proxy_temp_path proxy;
    fastcgi_temp_path fastcgi;
    scgi_temp_path scgi;
    uwsgi_temp_path uwsgi;
    %s
}
"""


@contextlib.contextmanager
def nginx(http: str, listener: socket.socket, folder: Path) -> Iterator[None]:
    """Run with these lines in its `http` block. They must listen on the socket's address."""
    (folder / "nginx.conf").write_text(_CONFIG % http)
    program = shutil.which("nginx") or "/usr/sbin/nginx"
    # nginx takes over the sockets named in this variable, so no test waits for it to listen.
    with subprocess.Popen(
        [program, "-p", folder, "-c", "nginx.conf", "-e", "stderr"],
        env=os.environ | {"NGINX": f"{listener.fileno()};"},
        pass_fds=[listener.fileno()],
    ) as process:
        listener.close()
        try:
            yield
        finally:
            process.terminate()
