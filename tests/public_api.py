"""The public surface as text. `python -m tests.public_api > tests/public_api.txt` pins it."""

import dataclasses
import enum
import importlib
import inspect

import click

from p2pident import __version__
from p2pident.cli.app import app

PACKAGES = ["p2pident"] + [
    f"p2pident.{name}"
    for name in (
        *("errors", "keys", "ids", "formats", "store", "handshake"),
        *("records", "net", "aio", "http", "adapters", "vault", "skykey"),
    )
]
NOT_CONSTRUCTED = {
    *("PublicKey", "PrivateKey", "Signer", "NoiseChannel", "SecureStream"),
    *("Envelope", "Vault", "UnlockedVault", "AccessIndex", "Server"),
    *("Connection", "Node", "Stream", "IdentifyInfo"),
}


def _function(name, function):
    parameters = inspect.signature(function).parameters.values()
    bare = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
    signature = str(bare).replace(__version__, "VERSION")  # in the default of `agent=`
    return f"{'async ' * inspect.iscoroutinefunction(function)}{name}{signature}"


def _class(name, value):
    if issubclass(value, BaseException):
        yield f"{name}: {', '.join(base.__name__ for base in value.__bases__)}"
        return
    if issubclass(value, enum.Enum):
        yield from (f"{name}.{member.name} = {member.value}" for member in value)
        return
    if value.__name__ not in NOT_CONSTRUCTED:
        yield _function(name, value)
    ours = [base for base in value.__mro__ if base.__module__.startswith("p2pident")]
    members = {member for base in ours for member in vars(base)}
    if dataclasses.is_dataclass(value):
        members |= {field.name for field in dataclasses.fields(value)}
    for member in sorted(member for member in members if not member.startswith("_")):
        found = getattr(value, member, None)
        is_function = inspect.isfunction(found) or inspect.ismethod(found)
        yield _function(f"{name}.{member}", found) if is_function else f"{name}.{member}"


def names():
    for package in PACKAGES:
        module = importlib.import_module(package)
        yield from ((package, name, getattr(module, name)) for name in module.__all__)


def _library():
    seen = {}
    for package, name, value in names():
        path = f"{package}.{name}"
        if seen.setdefault(id(value), path) != path:
            yield f"{path} is {seen[id(value)]}"
        elif inspect.isclass(value):
            yield from _class(path, value)
        else:
            yield _function(path, value) if callable(value) else f"{path} = {value!r}"


def commands(command=app, path="p2pident"):
    yield path, command
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from commands(command.get_command(context, name), f"{path} {name}")


def _command_line():
    for path, command in commands():
        words = [
            ("{}" if each.required else "[{}]").format(
                "|".join(each.opts) if isinstance(each, click.Option) else each.name.upper()
            )
            for each in command.params
        ]
        yield " ".join(["$", path, *words])


def surface():
    return [*_library(), *_command_line()]


if __name__ == "__main__":
    print(*surface(), sep="\n")
