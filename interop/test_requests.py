"""Many small requests to a stock node, which closes each stream as soon as it has answered."""

import anyio
import pytest

from interop import loops
from interop.bench.our_node import REQUEST, REQUEST_SIZE
from interop.connections import NOISE, QUIC
from interop.peer import generate


@pytest.mark.parametrize("setup", [NOISE, QUIC], ids=str)
@pytest.mark.parametrize("loop", loops.LOOPS)
def test_an_answered_request_is_not_reported_as_lost(go, loop, setup):
    address = setup.start(go)
    go.call("bench", work="serve requests")

    async def ask(connection, message):
        for _ in range(10):
            stream = await loops.open_stream(connection, REQUEST)
            await stream.send_all(message)
            assert await loops.read_to_end(stream) == message
            await stream.aclose()

    async def run():
        async with (
            loops.connect(generate(), address) as connection,
            anyio.create_task_group() as tasks,
        ):
            for number in range(32):
                tasks.start_soon(ask, connection, bytes([number]) * REQUEST_SIZE)

    loops.run(loop, run)
