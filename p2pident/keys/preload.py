"""Loading every key type's library ahead of need. Otherwise each is imported on first use."""

import functools

from p2pident._wire import der


@functools.cache
def load_algorithms() -> None:
    """Import all that checking any peer's key and signature may need.

    A server calls this before it listens, since an import fails once no file descriptor is left.
    """
    from p2pident.keys import bare, rsa

    # The libraries import more on first use, so each one checks a signature, which is wrong.
    signature = der.encode(der.SEQUENCE, der.encode_integer(1), der.encode_integer(1))
    rsa.from_numbers(2**rsa.MIN_BITS - 1, 3)._is_signature(b"", signature)
    for curve, size in bare.SECRET_SIZES.items():
        bare.private_key(curve, (1).to_bytes(size)).public_key._is_signature(b"", signature)
