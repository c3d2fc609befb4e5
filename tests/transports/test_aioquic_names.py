"""Every private name of aioquic that p2pident reads, sets or overrides.

An attribute that we set, or a method that we override, would go without any error. So before the
bound on aioquic's version is raised, these tests must pass with the new version.
"""

import ast
import functools
import inspect
import pkgutil
from pathlib import Path

import aioquic
import pytest

import p2pident

PRIVATE_NAMES = {
    "aioquic.quic.connection:QuicConnection": [
        "_ack_delay",
        "_ack_eliciting_sent_since_receipt",
        "_close_at",
        "_close_event",
        "_events",
        "_get_or_create_stream",
        "_handle_crypto_frame",
        "_handshake_confirmed",
        "_handshake_deadline",
        "_host_cids",
        "_idle_timeout",
        "_initialize",
        "_is_client",
        "_local_max_streams_bidi",
        "_local_max_streams_uni",
        "_logger",
        "_loss",
        "_max_datagram_size",
        "_peer_cid",
        "_push_crypto_data",
        "_replenish_connection_ids",
        "_spaces",
        "_streams",
        "_write_stream_limits",
    ],
    "aioquic.quic.recovery:QuicPacketRecovery": ["_pacer", "_rtt_min"],
    "aioquic.quic.stream:QuicStreamSender": ["_buffer", "_buffer_stop"],
    "aioquic.tls:Context": ["_request_client_certificate", "_server_handle_hello"],
}
LISTED = [(owner, name) for owner, names in PRIVATE_NAMES.items() for name in names]


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def defined_in(source):
    """The functions that this source defines, and the names and attributes that it assigns."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        match node:
            case (
                ast.FunctionDef(name=name)
                | ast.ClassDef(name=name)
                | ast.Attribute(attr=name, ctx=ast.Store())
                | ast.Name(id=name, ctx=ast.Store())
            ):
                found.add(name)
    return found


def sources(package):
    return [path.read_text("utf-8") for path in Path(package.__file__).parent.rglob("*.py")]


@functools.cache
def aioquics_private_names():
    return {name for each in sources(aioquic) for name in defined_in(each) if is_private(name)}


@functools.cache
def members_of(owner):
    return defined_in(inspect.getsource(pkgutil.resolve_name(owner)))


def reached_in(source):
    """The names by which this source may reach into an object that is not wholly its own."""
    tree, found, imported = ast.parse(source), set(), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("aioquic"):
            imported |= {each.asname or each.name for each in node.names}
            found |= {*node.module.split("."), *(each.name for each in node.names)}

    def visit(node, in_subclass):
        match node:
            case ast.ClassDef(bases=bases):
                roots = {ast.unparse(each).partition(".")[0] for each in bases}
                in_subclass = bool(roots & (imported | {"Engine"}))
            case ast.FunctionDef(name=name) if in_subclass:
                found.add(name)
            case ast.Attribute(value=value, attr=name):
                if in_subclass or ast.unparse(value) not in ("self", "super()"):
                    found.add(name)
            case ast.Constant(value=str(name)):  # as for `getattr`
                found.add(name)
        for child in ast.iter_child_nodes(node):
            visit(child, in_subclass)

    visit(tree, False)
    return found & aioquics_private_names()


@pytest.mark.parametrize(("owner", "name"), LISTED)
def test_aioquic_still_has(owner, name):
    assert name in members_of(owner)


def test_we_use_the_listed_names_and_no_others():
    on_quic = [each for each in sources(p2pident) if "aioquic" in each or "_protocols.quic" in each]
    used = set().union(*map(reached_in, on_quic))
    assert used == {name for _, name in LISTED} & aioquics_private_names()


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("engine._datagrams_pending", {"_datagrams_pending"}),
        ("getattr(engine, '_state')", {"_state"}),
        (
            "from aioquic import tls\nclass A(tls.Context):\n def _set_state(self): 0",
            {"_set_state"},
        ),
        ("class A(Engine):\n def f(self): self._state = 1", {"_state"}),
        ("class Ours:\n def f(self): self._state = 1", set()),
    ],
)
def test_a_new_use_would_be_noticed(source, expected):
    assert reached_in(source) == expected
