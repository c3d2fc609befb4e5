"""Records and auth settings as the Eidetica crate writes them, and what it can read of ours."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p2pident import PrivateKey, errors
from p2pident.vault import AccessIndex, KeyEntry, Permission, Vault, sigkeys
from tests.support import PASSWORD, key_of

CID = "bafkreihdwdcefgh4dqkjv67uzcmw7ojee6xedzdetojuzjevtenxquvyku"
DELEGATION = {"Delegation": {"path": [{"tree": CID, "tips": [CID]}], "hint": {"name": "far"}}}


@pytest.fixture
async def vault(tmp_path):
    return await Vault.create(tmp_path / "vault", password=None)


@pytest.fixture
def vector(vectors):
    return lambda name: json.loads((vectors / f"eidetica/{name}.json").read_text())


async def imported(vault, document, password=None):
    async with vault.unlock(None) as keys:
        return await keys.import_user_keys(json.dumps(document), password=password)


async def exported(vault, password=None, **options):
    async with vault.unlock(None) as keys:
        return json.loads(await keys.export_user_keys(password=password, **options))


def kind_of(sigkey):
    """An exported SigKey, in the vectors' terms."""
    match sigkey:
        case None:
            return {"kind": "pubkey"}
        case {"Direct": {"hint": {"is_global": True}}}:
            return {"kind": "global"}
        case {"Direct": {"hint": {"name": name}}}:
            return {"kind": "name", "name": name}
        case {"Delegation": _}:
            return {"kind": "delegation"}


def kinds_of(record):
    return {database: kind_of(sigkey) for database, sigkey in record["database_sigkeys"].items()}


def permission_of(value):
    if isinstance(value, dict):
        ((kind, priority),) = value.items()
        return Permission(kind.lower(), priority)
    return value and Permission.read()


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("duplicate-names", lambda file: file),
        ("sigkeys", lambda file: file),
        ("encrypted", lambda file: file["written_by_eidetica"]),
        ("encrypted", lambda file: file["written_by_p2pident"][1]),
        ("v0.2.0", lambda file: file["plain"]),
        ("v0.2.0", lambda file: file["encrypted"]),
    ],
)
async def test_the_crates_records_import(vault, vector, name, part):
    case = part(vector(name))
    entries = await imported(vault, case["document"], PASSWORD)
    records = (await exported(vault))["keys"]
    async with vault.unlock(None) as keys:
        for entry, record, expected in zip(entries, records, case["expected"], strict=True):
            seed = (await keys.get(entry.name)).private_key.to_raw()[:32].hex()
            found = record | {"seed": seed, "sigkeys": kinds_of(record)}
            assert {field: found[field] for field in expected} == expected


@pytest.mark.parametrize("name", ["duplicate-names", "auth-settings", "sigkeys"])
async def test_an_export_is_what_the_crate_wrote(vault, vector, name):
    document = vector(name)["document"]
    await imported(vault, document)
    ours = await exported(vault, eidetica=True)
    if name == "sigkeys":
        assert kinds_of(ours["keys"][0]) == vector(name)["expected_sigkeys"]
        (record,) = document["keys"]
        for database, sigkey in record["database_sigkeys"].items():
            if sigkey == {"Direct": {"hint": {"pubkey": record["key_id"]}}}:  # the same as null
                record["database_sigkeys"][database] = None
    assert ours == document


async def test_an_export_for_the_crate_has_its_cost(vault, vector, tmp_path):
    file = vector("encrypted")
    entries = await imported(vault, file["written_by_p2pident"][0]["document"], PASSWORD)
    document = await exported(vault, PASSWORD, eidetica=True)
    assert (document.pop("kdf"), len(document["password_salt"])) == (file["kdf"], 22)
    other = await Vault.create(tmp_path / "other", password=None)
    assert await imported(other, document, PASSWORD) == entries


@pytest.mark.parametrize(("number", "named"), [(0, "'relay'"), (1, "'relay'"), (2, "'notes'")])
async def test_what_the_crate_cannot_parse_is_refused(vault, vector, number, named):
    document = vector("unreadable-exports")["cases"][number]["document"]
    await imported(vault, document)
    with pytest.raises((errors.UnsupportedKey, errors.InvalidArgument), match=named):
        await exported(vault, eidetica=True)
    assert await exported(vault) == {"version": 2, **document}


async def test_the_database_ids_that_the_crate_reads(vector, tmp_path):
    file = vector("unreadable-exports")
    for number, case in enumerate(file["database_ids"]):
        vault = await Vault.create(tmp_path / str(number), password=None)
        mapping = {"database_sigkeys": {case["id"]: None}}
        await imported(vault, record := file["cases"][2]["document"]["keys"][0] | mapping)
        if case["eidetica_reads"]:
            assert await exported(vault, eidetica=True) == {"keys": [record]}
        else:
            with pytest.raises(errors.InvalidArgument, match=case["id"]):
                await exported(vault, eidetica=True)


async def test_the_crates_auth_settings(vault, vector):
    file = vector("auth-settings")
    await imported(vault, file["document"])
    index = await vault.access_index({case["database"]: case["auth"] for case in file["cases"]})
    for case in file["cases"]:
        granted = {e["key_id"]: permission_of(e["permission"]) for e in case["expected"]}
        assert [(a.key.key_id, a.permission) for a in index.keys_for(case["database"])] == sorted(
            (pair for pair in granted.items() if pair[1]), key=lambda pair: pair[1], reverse=True
        )
        for expected in case["expected"]:
            assert [
                ({"*": "global", expected["key_id"]: "pubkey"}[a.sigkey], a.permission)
                for a in index.available(case["database"])
                if a.key.key_id == expected["key_id"]
            ] == [(a["kind"], permission_of(a["permission"])) for a in expected["available"]]
    database = file["cases"][0]["database"]
    (only,) = (await vault.access_index({database: file["whole_settings"]})).keys_for(database)
    assert (only.key.name, only.permission) == ("k1", Permission.admin(0))


async def test_the_published_crates_auth_settings(vault, vector):
    file = vector("v0.2.0")
    await imported(vault, file["plain"]["document"])
    case = file["auth_settings"]
    index = await vault.access_index({case["database"]: case["auth"]})
    assert [(a.key.key_id, a.sigkey, a.permission) for a in index.keys_for(case["database"])] == [
        (e["key_id"], e["sigkey"], permission_of(e["permission"]))
        for e in case["expected"]
        if e["permission"]
    ]


def entry_of(name, sigkey=None):
    return KeyEntry(name, PrivateKey.generate().public_key, 1, sigkeys={CID: sigkey})


def old_record(name, mappings=()):
    key = PrivateKey.generate()
    return {
        "key_id": KeyEntry("", key.public_key, 1).key_id,
        "private_key_bytes": list(key.to_raw()[:32]),
        "encryption": {"type": "unencrypted"},
        "display_name": name,
        "created_at": 1,
        "database_sigkeys": dict(mappings),
    }


async def test_names_and_sigkeys_come_back_as_they_were(vault):
    names = ["laptop", "laptop", None, None, "", "laptop"]
    await imported(vault, [old_record(name, {CID: "*", "": DELEGATION}) for name in names[:-1]])
    (last,) = await imported(vault, old_record(names[-1]))
    assert last.name == f"laptop~{str(last.peer_id)[-8:]}"
    records = (await exported(vault, eidetica=True))["keys"]
    assert [record["display_name"] for record in records] == names
    hint = {"pubkey": records[0]["key_id"], "is_global": True}
    assert records[0]["database_sigkeys"] == {CID: {"Direct": {"hint": hint}}, "": DELEGATION}
    async with vault.unlock(None) as keys:
        await keys.rename(last.name, "desk")
        await keys.unmap_sigkey("laptop", "")
        await keys.add("relay", key_of("rsa"))
    assert (await exported(vault))["keys"][-2]["display_name"] == "desk"
    with pytest.raises(errors.UnsupportedKey, match="'relay' is rsa"):
        await exported(vault, eidetica=True)


async def test_a_sigkey_of_an_unknown_kind_is_left_out_with_a_warning(vault):
    with pytest.warns(errors.SecurityWarning, match="unknown kind"):
        (entry,) = await imported(vault, old_record("one", {CID: {"Future": 1}, "kept": None}))
    assert entry.sigkeys == {"kept": None}


def doc(**children):
    return {"Doc": {"children": children}}


def grant(priority, status="Active", **more):
    permissions = doc(type={"Text": "Write"}, priority={"Int": priority})
    return doc(permissions=permissions, status={"Text": status}, **more)


def test_each_kind_of_mapping_draws_on_its_own_grant():
    own, named, shared, deleted, misnamed, far = entries = [
        entry_of("own"),
        entry_of("named", "keys"),
        entry_of("shared", "*"),
        entry_of("deleted"),
        entry_of("misnamed", "keys"),
        entry_of("far", json.dumps(DELEGATION)),
    ]
    grants = {
        own.key_id: grant(7),
        named.key_id: grant(3, name={"Text": "keys"}),
        shared.key_id: grant(0, name={"Text": "*"}),
        deleted.key_id: "Deleted",
        misnamed.key_id: grant(1),
        far.key_id: grant(1),
    }
    for everyone, expected in [
        (grant(5), [named, shared, own]),
        (grant(5, "Revoked"), [named, own]),
        ("Deleted", [named, own]),
    ]:
        auth = {"children": {"keys": doc(**grants), "global": everyone}}
        for settings in (auth, {"children": {"auth": {"Doc": auth}}}):
            assert [a.key for a in AccessIndex(entries, {CID: settings}).keys_for(CID)] == expected


def test_plain_settings_may_have_a_sigkey_named_children():
    index = AccessIndex([entry_of("one", "children")], {CID: {"children": {"permissions": "Read"}}})
    assert index.best_key(CID).permission == Permission.read()


@given(st.text(min_size=1, max_size=30).filter(lambda name: "\0" not in name))
def test_any_sigkey_comes_back(name):
    assert sigkeys.from_eidetica(sigkeys.to_eidetica(name, "ed25519:k"), "ed25519:k") == name
