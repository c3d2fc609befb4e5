"""Signed statements that any peer may pass on, such as peer records and IPNS records. No I/O."""

from p2pident.records.envelope import Envelope
from p2pident.records.ipns import IpnsRecord
from p2pident.records.peer_record import PeerRecord
from p2pident.records.pubsub import PubsubMessage

__all__ = ["Envelope", "IpnsRecord", "PeerRecord", "PubsubMessage"]
