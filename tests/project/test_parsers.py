"""Whatever the bytes, only our own typed errors leave a parser."""

import functools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from p2pident import P2PIdentError
from tests.fuzz.targets import TARGETS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
edits = st.lists(
    st.tuples(st.integers(0, 2000), st.integers(0, 3), st.binary(max_size=3)), max_size=3
)


@functools.cache
def seeds(name):
    return [b"", *TARGETS[name].seeds()]


@pytest.mark.parametrize("name", TARGETS)
@given(choice=st.integers(0, 1000), edits=edits, tail=st.just(b"") | st.binary())
@settings(max_examples=300)
def test_mutated_seeds(name, choice, edits, tail):
    data = seeds(name)[choice % len(seeds(name))]
    for at, removed, added in edits:
        at %= len(data) + 1
        data = data[:at] + added + data[at + removed :]
    try:
        TARGETS[name].run(data + tail)
    except P2PIdentError as error:
        assert "; " in str(error), "an error names its remedy"
