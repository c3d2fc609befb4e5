"""The log's lines on peers, in one steady form that fail2ban and the like can match."""

import logging
from enum import Enum

from p2pident._connection.address import Address
from p2pident._wire.text import printable
from p2pident.ids import PeerId


class Event(Enum):
    CONNECTED = "connected"
    DISCONNECTED = "disconnected"
    REFUSED = "refused"
    # A refusal whose address may be forged, so that nobody should be banned for it.
    UNVERIFIED = "unverified"
    LIMITED = "limited"
    UNDELIVERED = "undelivered"


def log(
    logger: logging.Logger, event: Event, address: Address, peer_id: PeerId | None, detail: str
) -> None:
    """Only `detail` may quote the peer, so it comes last."""
    level = logging.WARNING if event in (Event.LIMITED, Event.UNDELIVERED) else logging.INFO
    if logger.isEnabledFor(level):
        form = "peer %s: address=%s id=%s (%s)"
        logger.log(level, form, event.value, address, peer_id or "-", printable(detail))
