"""The libp2p Noise handshake, and the encrypted channel that follows it."""
