"""Peer ID authentication over HTTP: ASGI middleware, and httpx, requests and aiohttp clients."""

import importlib
from typing import TYPE_CHECKING, NoReturn

from p2pident.http.for_aiohttp import AiohttpPeerIdAuth
from p2pident.http.middleware import PeerIdAuthMiddleware

__all__ = [
    "AiohttpPeerIdAuth",
    "PeerIdAdapter",
    "PeerIdAuth",
    "PeerIdAuthMiddleware",
    "current_peer",
]

# Each of these is imported on first use, so that a program needs only the library that it uses:
# its module, that library, and what to install.
_OPTIONAL = {
    "PeerIdAuth": ("for_httpx", "httpx", "p2pident with its http extra, p2pident[http]"),
    "PeerIdAdapter": ("for_requests", "requests", "it with: pip install requests"),
    "current_peer": ("for_fastapi", "starlette", "FastAPI with: pip install fastapi"),
}

if TYPE_CHECKING:
    from p2pident.http.for_fastapi import current_peer
    from p2pident.http.for_httpx import PeerIdAuth
    from p2pident.http.for_requests import PeerIdAdapter
else:

    def __getattr__(name: str) -> object:
        if name not in _OPTIONAL:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module, library, remedy = _OPTIONAL[name]
        try:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
        except ModuleNotFoundError as error:
            if (error.name or "").partition(".")[0] != library:
                raise

        def missing(*_arguments: object, **_options: object) -> NoReturn:
            raise ModuleNotFoundError(f"{name} needs {library}; install {remedy}", name=library)

        # The others fail only when called, so that `import *` needs no more than the http extra.
        return missing() if library == "httpx" else missing
