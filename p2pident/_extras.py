"""The optional libraries, each of which one extra of the package installs."""

import importlib
import importlib.util
import sys

from p2pident.errors import P2PIdentError

# For each extra, the module that we import and the name by which people know its library.
_LIBRARIES = {
    "tls": ("OpenSSL.SSL", "pyOpenSSL"),
    "quic": ("aioquic.quic.connection", "aioquic"),
    "websocket": ("websockets.protocol", "websockets"),
    "dns": ("dns.asyncresolver", "dnspython"),
    "http": ("httpx", "httpx"),
    "py-libp2p": ("libp2p", "py-libp2p"),
}


class MissingExtra(P2PIdentError, ModuleNotFoundError):
    """The call needs an optional library that is not installed, or does not load."""


def _package(extra: str) -> str:
    return _LIBRARIES[extra][0].partition(".")[0]


def is_installed(extra: str) -> bool:
    """Whether the extra's library is there. It is not imported."""
    package = _package(extra)
    if package in sys.modules:
        return sys.modules[package] is not None
    return importlib.util.find_spec(package) is not None


def require(extra: str, purpose: str) -> None:
    """Import the extra's library. `purpose` begins the error's message, as "a QUIC address"."""
    module, library = _LIBRARIES[extra]
    try:
        importlib.import_module(module)
    # An old pyOpenSSL beside a new cryptography fails with AttributeError.
    except (ImportError, AttributeError) as error:
        state = f"does not load ({error})" if is_installed(extra) else "is not installed"
        missing = MissingExtra(
            f"{purpose} needs {library}, which {state}",
            f"in a clone of p2pident, run: pip install '.[{extra}]'",
        )
        missing.name = _package(extra)
        raise missing from error
