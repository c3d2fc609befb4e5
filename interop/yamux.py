from p2pident.conformance.yamux import ping

__all__ = ["ping"]
