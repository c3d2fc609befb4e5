"""What the clients and the middleware both do with their arguments."""

import functools

from p2pident._threads import run_abandonable
from p2pident.errors import InvalidArgument
from p2pident.keys import KeyType, Signer
from p2pident.keys.signer import private_key_of


def check_flag(name: str, value: object) -> bool:
    # "false", straight from an environment variable, would count as true.
    if isinstance(value, str):
        raise InvalidArgument(f"`{name}=` is text", "pass True or False")
    return bool(value)


def wrong_library(given: object) -> InvalidArgument:
    return InvalidArgument(
        f"{type(given).__name__} cannot be used in this place",
        "with httpx, pass auth=PeerIdAuth(identity); "
        "with requests, call session.mount(origin, PeerIdAdapter(identity)); "
        "with aiohttp, pass middlewares=[AiohttpPeerIdAuth(identity)]",
    )


async def sign_async(signer: Signer, message: bytes) -> bytes:
    """Sign without holding up the event loop."""
    # An elliptic-curve key in memory signs in less time than it takes to hand over to a thread.
    key = private_key_of(signer)
    if key is not None and key.key_type is not KeyType.RSA:
        return signer.sign(message)
    return await run_abandonable(functools.partial(signer.sign, message))
