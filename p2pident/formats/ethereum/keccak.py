"""Keccak-256, which differs from SHA3-256 in its padding."""


def keccak256(data: bytes) -> bytes:
    from Crypto.Hash import keccak

    return keccak.new(data=data, digest_bits=256).digest()
