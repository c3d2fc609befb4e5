"""What `dial`, `identify` and `ping` share: their arguments, and the connection that those give."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import click

from p2pident.cli import inputs, network, options, output
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.reading import Reading
from p2pident.cli.target import Target, addresses_in
from p2pident.errors import InvalidAddress, P2PIdentError, PeerIdMismatch
from p2pident.keys import KeyType, PrivateKey, Signer

_ARGUMENTS_HELP = """

    KEY is our own key: a file, a node's data folder, vault:FILE:NAME or agent:PEER_ID. With none,
    a throwaway key is used. If MULTIADDR ends in /p2p/ID, that is the peer that must answer. An
    Ethereum node record (ENR) can stand in its place.
"""
_EXPECT_HELP = "With no KEY, the peer that must answer. With a KEY, whose that key must be."


def _open_own_key(key: str, reading: Reading, password: PasswordSource) -> Signer:
    try:
        return inputs.open_signer(key, reading, password)
    except PeerIdMismatch as error:
        if reading.expect is None:
            raise
        raise PeerIdMismatch(
            f"with a KEY, --expect checks our own key and not the peer: {error.cause}",
            "to check the peer, end MULTIADDR in /p2p/ID",
        ) from None


def _is_address(argument: str) -> bool:
    try:
        return bool(addresses_in(argument))
    except InvalidAddress:
        return False


def dialling_command(name: str) -> Callable[[options.Command], click.Command]:
    """Makes a command of `[KEY] MULTIADDR`, whose function gets a Target as `target`."""

    def decorate(function: options.Command) -> click.Command:
        @click.command(name, help=(function.__doc__ or "").rstrip() + _ARGUMENTS_HELP)
        @click.argument("key", nargs=-1, metavar="[KEY]", type=options.PATH)
        @click.argument("multiaddr", type=options.PATH)
        @network.security_option
        @network.swarm_key_option
        @network.timeout_option
        @network.allow_type_option
        @options.reads_key
        @options.password_file()
        @options.as_json
        @functools.wraps(function)
        def command(
            key: tuple[str, ...],
            multiaddr: str,
            reading: Reading,
            password: PasswordSource,
            **rest: Any,
        ) -> None:
            if key[1:]:
                raise click.UsageError("there is more than one KEY before MULTIADDR")
            names = ("security", "swarm_key", "timeout", "allowed_types")
            how = {name: rest.pop(name) for name in names}
            if "is_list" in rest:
                rest["list_field"] = reading.field
            if is_list := rest.get("is_list"):  # --field then names the list, and not the key
                reading = replace(reading, field=None)
            # A mistake in the address is reported before anyone types a password.
            if key and (is_list or _is_address(multiaddr)):
                signer = _open_own_key(key[0], reading, password)
            else:
                signer = PrivateKey.generate(reading.key_type or KeyType.ED25519)
                how["expect"] = reading.expect
            target = Target(signer, multiaddr, how)
            try:
                function(target=target, **rest)
            except P2PIdentError as error:
                if rest["as_json"] and not is_list:
                    output.result_json_line(target.verdict(error))
                raise

        for option in command.params:
            if isinstance(option, click.Option) and option.name == "expect":
                option.help = _EXPECT_HELP
        return command

    return decorate
