"""QUIC, on aioquic: libp2p's TLS certificate proves the peer, and its streams replace yamux."""
