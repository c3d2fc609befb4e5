"""The `identify` command."""

from typing import Any

import trio

from p2pident.cli import output
from p2pident.cli.dialling import dialling_command
from p2pident.cli.target import Target


async def _identify(target: Target) -> dict[str, Any]:
    async with target.connect() as connection:
        info = await connection.identify(timeout=target.options["timeout"])
    return {
        "peer_id": str(connection.remote_peer_id),
        "agent": info.agent,
        "protocols": list(info.protocols),
        "addresses": list(map(str, info.addresses)),
        "observed_address": None if info.observed_address is None else str(info.observed_address),
        "transport": connection.transport,
        "security": connection.security,
        "signed_record": info.record is not None,
    }


@dialling_command("identify")
def identify_command(target: Target, as_json: bool) -> None:
    """Ask a node about itself.

    Its ID is proved. Its program, protocols and addresses are what it claims.
    """
    facts = trio.run(_identify, target)
    if as_json:
        output.result_json(facts)
        return
    facts["signed_record"] = str(facts["signed_record"]).lower()
    rows = {name: value if isinstance(value, list) else [value] for name, value in facts.items()}
    output.result_table([(name, each) for name, values in rows.items() for each in values if each])
