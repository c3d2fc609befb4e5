"""The proved peer as a FastAPI dependency."""

from starlette.requests import HTTPConnection

from p2pident.errors import InvalidArgument
from p2pident.ids import PeerId


# Async, or FastAPI would call it in a worker thread.
async def current_peer(connection: HTTPConnection) -> PeerId | None:
    """Gives a route the client's ID: `peer: Annotated[PeerId, Depends(current_peer)]`.

    Args:
        connection: The request or WebSocket, which FastAPI passes.

    Returns:
        The peer that proved itself. Only on one of the middleware's `open_paths` can it be None.

    Raises:
        InvalidArgument: The request did not pass through `PeerIdAuthMiddleware`.
    """
    if "peer_id" not in connection.scope:
        raise InvalidArgument(
            "this route asks for the peer, but nothing authenticated the request",
            "call app.add_middleware(PeerIdAuthMiddleware, identity, hostnames=[...])",
        )
    peer_id: PeerId | None = connection.scope["peer_id"]
    return peer_id
