"""The `dial` command."""

import trio

from p2pident._connection import entry
from p2pident.cli import output
from p2pident.cli.dialling import Target, dialling_command
from p2pident.errors import P2PIdentError
from p2pident.ids import PeerId
from p2pident.net.node import BINDING

# A stock node counts a connection only once it has a muxer. A bare channel never agrees on one.
_TIME_TO_AGREE_ON_A_MUXER = 2.0


async def _dial(target: Target) -> PeerId:
    """As `net.connect`, but the peer's proof is enough, whatever happens after it."""
    proved: list[PeerId] = []

    def on_proved(peer_id: PeerId) -> None:
        proved.append(peer_id)
        scope.deadline = trio.current_time() + _TIME_TO_AGREE_ON_A_MUXER

    connecting = entry.connect(
        BINDING, target.signer, target.address, on_proved=on_proved, **target.options
    )
    with trio.CancelScope() as scope:
        try:
            async with connecting as connection:
                return connection.remote_peer_id
        except P2PIdentError:
            if not proved:
                raise
    return proved[0]


@dialling_command("dial")
def dial_command(target: Target) -> None:
    """Have a node prove who it is, and print its ID."""
    output.result(trio.run(_dial, target))
