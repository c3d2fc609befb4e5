import pytest

from p2pident import Identity, NodeId, PeerId
from p2pident.errors import InvalidArgument, InvalidId, SecurityWarning
from p2pident.ids.admission import as_admit
from p2pident.ids.peer_id import as_peer_id
from tests.support import id_of, key_of

KEY = key_of("ed25519")
PEER, OTHER = id_of(KEY), id_of(key_of("secp256k1"))


class PyLibp2pId:
    def to_base58(self):
        return str(PEER)

    def to_bytes(self):
        return bytes(PEER)


OTHER_SPELLINGS = [PEER.to_cid(), PEER.to_cid("base36"), f"/p2p/{PEER}", f"{PEER}\n"]
OTHER_SPELLINGS += [bytes(PEER), PyLibp2pId()]
NAMES = [PEER, str(PEER), *OTHER_SPELLINGS, KEY, KEY.public_key, Identity(KEY)]


@pytest.mark.parametrize("name", NAMES, ids=lambda name: type(name).__name__)
def test_whatever_names_a_peer(name):
    assert as_peer_id(name) == PEER
    for admit in (name, [name], {name}, {name: "alice"}, iter([name])):
        decide = as_admit(admit)
        assert [decide(PEER), decide(OTHER), decide(PEER)] == [True, False, True]


@pytest.mark.parametrize(
    "value", [5, True, object(), Identity, NodeId(bytes(32))], ids=lambda v: type(v).__name__
)
def test_what_names_no_peer(value):
    with pytest.raises(InvalidArgument, match="pass a PeerId"):
        as_peer_id(value)
    with pytest.raises(InvalidArgument):
        as_admit([value])


def test_a_bad_list_is_refused_at_once():
    with pytest.raises(InvalidArgument, match="a collection of peer IDs"):
        as_admit(True)
    with pytest.raises(InvalidId):
        as_admit([str(PEER)[:-1]])


def test_none_admits_all_and_an_empty_collection_nobody():
    assert as_admit(None)(PEER)
    assert not as_admit([])(PEER)


@pytest.mark.parametrize("kind", [set, list])
@pytest.mark.parametrize("name", [str(PEER), PEER.to_cid()])
def test_changes_to_the_collection_count(kind, name):
    allowed = kind([name])
    add = allowed.add if kind is set else allowed.append
    decide = as_admit(allowed)
    assert decide(PEER)
    allowed.remove(name)
    add(OTHER.to_cid())
    assert (decide(PEER), decide(OTHER)) == (False, True)
    add("a typo")
    with pytest.warns(SecurityWarning, match="admits nobody"):
        assert decide(OTHER)


@pytest.mark.parametrize("kind", [set, frozenset, list, tuple, dict.fromkeys])
def test_a_ban_by_text_keeps_the_peer_out(kind):
    banned = kind([str(PEER)])
    decide = as_admit(lambda peer: peer not in banned)
    assert (decide(PeerId(bytes(PEER))), decide(OTHER)) == (False, True)


def test_an_id_is_equal_to_its_text_and_has_its_hash():
    for each in (PEER, NodeId(bytes(range(32)))):
        assert each == str(each) == each
        assert hash(each) == hash(str(each))
        assert each not in (str(OTHER), OTHER.to_cid(), "", None, 5)


@pytest.mark.parametrize("kind", [list, tuple])
@pytest.mark.parametrize("name", OTHER_SPELLINGS, ids=lambda name: type(name).__name__)
def test_a_ban_in_another_spelling_warns(kind, name):
    banned = kind([name])
    with pytest.warns(SecurityWarning, match="never matches"):
        as_admit(lambda peer: peer not in banned)(PEER)


@pytest.mark.parametrize("kind", [list, tuple])
def test_a_ban_of_a_whole_address_warns(kind):
    banned = kind([f"/ip4/127.0.0.1/tcp/4001/p2p/{PEER}"])
    with pytest.warns(SecurityWarning, match="never matches"):
        as_admit(lambda peer: peer not in banned)(PEER)
