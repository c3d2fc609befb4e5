from p2pident._connection.address import parse_address

__all__ = ["parse_address"]
