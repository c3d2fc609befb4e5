"""The tests that `p2pident conform` runs on another libp2p stack. Only the command uses them."""

__all__: list[str] = []
