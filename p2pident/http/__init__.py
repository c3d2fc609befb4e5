"""Peer ID authentication over HTTP: an httpx client, and ASGI middleware."""

from typing import TYPE_CHECKING

from p2pident.http.middleware import PeerIdAuthMiddleware

__all__ = ["PeerIdAuth", "PeerIdAuthMiddleware"]

if TYPE_CHECKING:
    from p2pident.http.for_httpx import PeerIdAuth
else:

    def __getattr__(name: str) -> object:
        # On first use, so that a server needs no httpx.
        if name != "PeerIdAuth":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        try:
            from p2pident.http.for_httpx import PeerIdAuth
        except ModuleNotFoundError as error:
            if error.name != "httpx":
                raise
            raise ModuleNotFoundError(
                "PeerIdAuth needs httpx; install p2pident with its http extra, p2pident[http]",
                name="httpx",
            ) from None
        return PeerIdAuth
