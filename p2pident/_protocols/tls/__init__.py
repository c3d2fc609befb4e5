"""The libp2p TLS handshake and its certificate."""
