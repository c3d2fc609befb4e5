"""Formats that are not libp2p's own: PEM, DER, OpenSSH, JWK, did:key and bare values."""
