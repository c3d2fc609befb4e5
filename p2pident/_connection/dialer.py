"""The dial path for a bare channel: TCP, multistream-select and Noise."""

import socket

from p2pident._connection import sockets
from p2pident._connection.address import Address
from p2pident._connection.config import NOISE, UpgradeConfig
from p2pident._connection.upgrade import Upgrade, timed_out
from p2pident._protocols.layer import SecurityLayer


async def dial_channel(
    config: UpgradeConfig, address: Address
) -> tuple[socket.socket, SecurityLayer]:
    runtime, layer = config.runtime, None
    async with runtime.move_on_after(config.timeout):
        layer = await config.new_layer(NOISE)
        sock = await sockets.connect(runtime, address)
        try:
            await Upgrade(runtime.wire(sock)).secure_outbound(NOISE, layer)
        except BaseException:
            sock.close()
            raise
        return sock, layer
    raise timed_out(config, signing=layer is None)
