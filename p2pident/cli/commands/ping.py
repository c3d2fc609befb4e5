"""The `ping` command."""

import statistics

import click
import trio

from p2pident._connection.ping import SIZE
from p2pident.cli import output
from p2pident.cli.dialling import dialling_command
from p2pident.cli.target import Target

INTERVAL = 1.0


def _print_statistics(peer: object, sent: int, times: list[float]) -> None:
    lost = 100 * (sent - len(times)) // sent
    output.result(f"--- {peer} ping statistics ---")
    output.result(f"{sent} packets transmitted, {len(times)} received, {lost}% packet loss")
    figures = min(times), statistics.fmean(times), max(times), statistics.pstdev(times)
    output.result(f"rtt min/avg/max/mdev = {'/'.join(f'{each:.3f}' for each in figures)} ms")


async def _ping(target: Target, count: int, as_json: bool) -> None:
    times: list[float] = []
    sent = 0
    async with target.connect() as connection:
        peer = connection.remote_peer_id
        try:
            while sent < count:
                await trio.sleep(INTERVAL if sent else 0)
                sent += 1
                times.append(1000 * await connection.ping(timeout=target.options["timeout"]))
                target.has_answered = True
                if as_json:
                    figures = {"sequence": sent, "time_ms": round(times[-1], 3)}
                    output.result_json_line(target.verdict() | figures)
                else:
                    output.result(f"{SIZE} bytes from {peer}: seq={sent} time={times[-1]:.3f} ms")
        finally:
            if times and not as_json:
                _print_statistics(peer, sent, times)


@dialling_command("ping")
@click.option(
    "--count", type=click.IntRange(1), default=4, metavar="N", help="How many; 4 by default."
)
def ping_command(target: Target, count: int, as_json: bool) -> None:
    """Measure round trips to a node, one each second."""
    trio.run(_ping, target, count, as_json)
