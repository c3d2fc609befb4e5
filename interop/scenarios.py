"""The matrix's scenarios are those of `p2pident conform --peer`."""

from p2pident.conformance.proofs import id_of
from p2pident.conformance.scenarios import they_dial, we_dial

__all__ = ["id_of", "they_dial", "we_dial"]
