import contextlib

import pytest

from interop.peer import KINDS, STACKS, Peer, generate


@pytest.fixture(scope="session")
def peers():
    """Gives each stack's peer by name, started on first use."""
    running = {}
    with contextlib.ExitStack() as stack:

        def get(name):
            if name not in running:
                running[name] = stack.enter_context(Peer(STACKS[name]))
            return running[name]

        yield get


@pytest.fixture
def go(peers):
    return peers("go")


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param


@pytest.fixture
def key(kind):
    return generate(kind)
