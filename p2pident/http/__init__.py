"""Peer ID authentication over HTTP: ASGI middleware, and httpx, requests and aiohttp clients."""

import importlib
import importlib.util
from typing import TYPE_CHECKING, NoReturn

from p2pident._extras import MissingExtra, require
from p2pident.http.for_aiohttp import AiohttpPeerIdAuth
from p2pident.http.middleware import PeerIdAuthMiddleware

__all__ = [
    "AiohttpPeerIdAuth",
    "PeerIdAdapter",
    "PeerIdAuth",
    "PeerIdAuthMiddleware",
    "current_peer",
]

if TYPE_CHECKING:
    from p2pident.http.for_fastapi import current_peer
    from p2pident.http.for_httpx import PeerIdAuth
    from p2pident.http.for_requests import PeerIdAdapter
else:

    def __getattr__(name: str) -> object:
        # These are imported on first use, so that a program needs only the library that it uses.
        if name == "PeerIdAuth":
            require("http", name)
            return importlib.import_module(f"{__name__}.for_httpx").PeerIdAuth
        library = {"PeerIdAdapter": "requests", "current_peer": "fastapi"}.get(name)
        if library is None:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        if importlib.util.find_spec(library) is not None:
            return getattr(importlib.import_module(f"{__name__}.for_{library}"), name)

        # It fails only when called, so that `import *` needs no more than the http extra.
        def missing(*_arguments: object, **_options: object) -> NoReturn:
            raise MissingExtra(
                f"{name} needs {library}, which is not installed", f"run: pip install {library}"
            )

        return missing
