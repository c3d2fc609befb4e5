"""The options that say what a new key is, and what its password costs."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import click
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey

from p2pident._sealing import Argon2Cost
from p2pident.cli import output
from p2pident.cli.options import Command
from p2pident.errors import InvalidKey
from p2pident.keys import KeyType, PrivateKey, PublicKey, ecdsa, rsa
from p2pident.keys.library import public_to
from p2pident.store.tuning import tune


@dataclass(frozen=True)
class NewKey:
    """`--bits` implies RSA, and `--curve` ECDSA."""

    bits: int | None
    curve: str | None

    def generate(self, key_type: KeyType | None) -> PrivateKey:
        implied = KeyType.RSA if self.bits else KeyType.ECDSA if self.curve else KeyType.ED25519
        return PrivateKey.generate(key_type or implied, bits=self.bits, curve=self.curve)

    def check(self, key: PublicKey) -> None:
        if (self.curve and self.curve != key.curve) or (self.bits and self.bits != _rsa_bits(key)):
            raise InvalidKey(
                f"the key is {key.curve or f'RSA of {_rsa_bits(key)} bits'}",
                "correct or leave out --bits and --curve",
            )


def _rsa_bits(key: PublicKey) -> int | None:
    library_key = public_to(key)
    return library_key.key_size if isinstance(library_key, RSAPublicKey) else None


def makes_key(command: Command) -> Command:
    """Gives the command a NewKey, as `new_key`."""

    @click.option(
        "--bits",
        type=click.IntRange(rsa.MIN_BITS, rsa.MAX_BITS),
        metavar="N",
        help="Make an RSA key of this size.",
    )
    @click.option(
        "--curve",
        type=click.Choice(list(ecdsa.CURVES), case_sensitive=False),
        help="Make an ECDSA key on this curve.",
    )
    @functools.wraps(command)
    def wrapper(bits: int | None, curve: str | None, **rest: Any) -> None:
        if bits and curve:
            raise click.UsageError("--bits is for RSA and --curve for ECDSA, so give only one")
        if bits and bits % 8:  # OpenSSL rounds some other sizes down
            raise click.UsageError("--bits takes a multiple of 8, such as 3072")
        command(new_key=NewKey(bits, curve), **rest)

    return wrapper


def sets_cost(command: Command) -> Command:
    """Gives a command that has --no-password its `unlock_time`, for `tuned_cost`."""

    @click.option(
        "--unlock-time",
        type=float,
        metavar="SECONDS",
        help="Tune Argon2id to take about this long here, but never below its default cost.",
    )
    @functools.wraps(command)
    def wrapper(unlock_time: float | None, no_password: bool, **rest: Any) -> None:
        if unlock_time is not None and no_password:
            raise click.UsageError("--no-password and --unlock-time contradict each other")
        if unlock_time is not None and not 0 < unlock_time < math.inf:
            raise click.UsageError("--unlock-time takes a number of seconds above 0")
        command(unlock_time=unlock_time, no_password=no_password, **rest)

    return wrapper


def tuned_cost(unlock_time: float | None) -> Argon2Cost | None:
    if unlock_time is None:
        return None
    cost, seconds = tune(unlock_time)
    if seconds < unlock_time / 2:
        output.warn(f"unlocking will take about {seconds:.1f} s, at the highest cost that is safe")
    return cost
