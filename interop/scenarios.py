"""The scenarios themselves are in p2pident.conformance, which `p2pident conform --peer` runs."""

from p2pident.conformance.proofs import id_of

__all__ = ["id_of"]
