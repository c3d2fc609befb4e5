"""The `dial` command."""

from functools import partial
from typing import Any

import click
import trio

from p2pident._connection.entry import connect
from p2pident.cli import lines, output
from p2pident.cli.dialling import dialling_command
from p2pident.cli.reading import Reading
from p2pident.cli.target import Result, Target
from p2pident.errors import NotFound, P2PIdentError
from p2pident.ids import PeerId
from p2pident.net.node import BINDING

MAX_DIALS = 32
# A stock node counts a connection only once it has a muxer. A bare channel never agrees on one.
_TIME_TO_AGREE_ON_A_MUXER = 2.0


async def _dial(target: Target) -> None:
    """As `net.connect`, but the peer's proof is enough, whatever happens after it."""

    def on_proved(peer_id: PeerId) -> None:
        target.peer_id = peer_id
        scope.deadline = trio.current_time() + _TIME_TO_AGREE_ON_A_MUXER

    with trio.CancelScope() as scope:
        try:
            async with target.connect(partial(connect, BINDING, on_proved=on_proved)):
                pass
        except P2PIdentError:
            if target.peer_id is None:
                raise


def _read_entries(argument: str, field: str | None) -> list[lines.Entry]:
    with lines.opened(argument, Reading(None, None, None, field)) as batches:
        each_line = ((x, line) for x in filter(None, batches) for line in x.lines())
        if entries := [entry for batch, line in each_line for entry in batch.entries_of(*line)]:
            return entries
    raise NotFound("the list is empty, so nothing was dialled", "check the file")


def _print(verdict: dict[str, Any], as_json: bool) -> None:
    if as_json:
        output.result_json_line(verdict)
    else:
        where, said = verdict["address"] or verdict["place"], verdict["error"] or verdict["peer_id"]
        output.result(f"{verdict['result']:11}  {where}  {said}")


async def _dial_each(like: Target, entries: list[lines.Entry], as_json: bool) -> bool:
    """Whether all were good. A verdict is printed once all those before it are."""
    waiting, verdicts, results = enumerate(entries), dict[int, dict[str, Any]](), list[Result]()

    async def take_turns() -> None:
        for index, (place, text) in waiting:
            target, failure = Target(like.signer, text, like.options), None
            try:
                await _dial(target)
            except P2PIdentError as error:
                failure = error
            verdicts[index] = target.verdict(failure) | {"place": place}
            while verdict := verdicts.pop(len(results), None):
                _print(verdict, as_json)
                results.append(verdict["result"])

    async with trio.open_nursery() as nursery:
        for _ in range(MAX_DIALS):
            nursery.start_soon(take_turns)
    return set(results) == {Result.OK}


@dialling_command("dial")
@click.option(
    "--lines",
    "is_list",
    is_flag=True,
    help="In place of MULTIADDR, a list as for `id --lines`: print a verdict on each entry.",
)
def dial_command(target: Target, as_json: bool, is_list: bool, list_field: str | None) -> None:
    """Have a node prove who it is, and print its ID.

    It cannot know whether the node then refuses our key; `ping` shows that.
    """
    if is_list:
        if not trio.run(_dial_each, target, _read_entries(target.entry, list_field), as_json):
            raise click.exceptions.Exit(1)
        return
    trio.run(_dial, target)
    if as_json:
        output.result_json_line(target.verdict())
    else:
        output.result(target.peer_id)
