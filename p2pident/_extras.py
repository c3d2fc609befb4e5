"""The optional libraries, each of which one extra of the package installs."""

import importlib
import importlib.util
import re
import sys

from p2pident._shell import command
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
# As in pyproject.toml: the first version that serves, and the first that is untested. Another
# package may have installed one outside them.
_VERSIONS = {
    "tls": ("25.2", None),
    "quic": ("1.9.3", "1.10"),
    "websocket": ("15.0", None),
    "dns": ("2.7", None),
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


def _numbers(version: str) -> list[int]:
    return [int(each) for each in re.findall(r"[0-9]+", version)]


def _problem(extra: str) -> str | None:
    """Import the extra's library, and say why it cannot be used."""
    try:
        importlib.import_module(_LIBRARIES[extra][0])
    # An old pyOpenSSL beside a new cryptography fails with AttributeError.
    except (ImportError, AttributeError) as error:
        return f"does not load ({error})" if is_installed(extra) else "is not installed"
    if extra in _VERSIONS:
        first, untested = _VERSIONS[extra]
        version = getattr(sys.modules[_package(extra)], "__version__", "0")
        if _numbers(version) < _numbers(first):
            return f"is at version {version}, and must be at {first} or later"
        if untested and _numbers(version) >= _numbers(untested):
            return f"is at version {version}, and must be below {untested}"
    return None


def is_usable(extra: str) -> bool:
    """Whether `require` would pass. The library is imported."""
    return _problem(extra) is None


def how_to_install(extra: str) -> str:
    return f"in a clone of p2pident, run: {command('pip', 'install', f'.[{extra}]')}"


def require(extra: str, purpose: str) -> None:
    """Import the extra's library. `purpose` begins the error's message, as "a QUIC address"."""
    if problem := _problem(extra):
        missing = MissingExtra(
            f"{purpose} needs {_LIBRARIES[extra][1]}, which {problem}",
            how_to_install(extra),
        )
        missing.name = _package(extra)
        raise missing
