import time

import cbor2
import pytest

from p2pident._wire.protobuf import bytes_field, int_field
from p2pident.formats import dump_key
from p2pident.records import IpnsRecord
from tests.records.test_ipns import FIELDS, KEY, NAME, RECORD, VALUE, signed
from tests.support import contents, flip, id_of, key_of, write_secret

SIGN = ("ipns", "sign", "node.key", VALUE, "-o", "record")


@pytest.fixture(autouse=True)
def _key_file(tmp_path):
    write_secret(tmp_path / "node.key", dump_key(KEY, "libp2p"))


def test_sign_and_verify(cli, tmp_path):
    before = time.time_ns()
    name = cli.ok(*SIGN)
    assert name == NAME.to_cid("base36")
    assert cli.ok("ipns", "verify", f"/ipns/{name}", "record") == VALUE
    record = IpnsRecord.open((tmp_path / "record").read_bytes(), name)
    assert (record.sequence, record.ttl_ns) == (0, 300 * 10**9)
    assert before <= record.expires_ns - 48 * 3600 * 10**9 <= time.time_ns()


@pytest.mark.parametrize(
    ("options", "seconds", "ttl_ns"),
    [
        (["--lifetime", "200d1.5h", "--ttl", "150d1ms1ns"], 17_285_400, 12_960_000_001_000_001),
        (["--lifetime", "4m"], 240, 240 * 10**9),
        (["--ttl", "0"], 48 * 3600, 0),
    ],
)
def test_options_and_pipes(cli, options, seconds, ttl_ns):
    before = time.time_ns()
    data = cli.run(*SIGN[:-1], "-", "--sequence", 9, *options).stdout
    record = IpnsRecord.open(data, NAME)
    assert (record.sequence, record.ttl_ns) == (9, ttl_ns)
    assert before <= record.expires_ns - seconds * 10**9 <= time.time_ns()


@pytest.mark.parametrize(
    "options", [["--ttl", "5"], ["--lifetime", "-1h"], ["--lifetime", "0s"], ["--ttl", "49h"]]
)
def test_durations_that_are_refused(cli, tmp_path, options):
    assert options[0] in cli.fails(*SIGN, *options, status=2)
    assert not (tmp_path / "record").exists()


def test_a_record_is_replaced_only_with_force_and_the_key_never(cli, tmp_path):
    (tmp_path / "record").write_bytes(RECORD.seal(KEY))
    before = contents(tmp_path)
    assert "--force" in cli.fails(*SIGN)
    assert "would lose the key" in cli.fails(*SIGN[:-1], "./node.key", "--force")
    assert contents(tmp_path) == before
    cli.ok(*SIGN, "--force", "--sequence", 8)
    assert IpnsRecord.open((tmp_path / "record").read_bytes(), NAME).sequence == 8


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (IpnsRecord(VALUE, expires_ns=1).seal(KEY), "expired"),
        (
            RECORD.seal(key_of("rsa")),
            f"another name's key, that of {id_of(key_of('rsa')).to_cid('base36')}",
        ),
        (flip(RECORD.seal(KEY), -1), "bad signature"),
        (RECORD.seal(KEY) + int_field(5, 8), "fields disagree"),
        (RECORD.seal(KEY) + bytes_field(15, bytes(10_240)), "10 KiB"),
    ],
)
def test_verify_names_the_cause(cli, data, cause):
    assert cause in cli.fails("ipns", "verify", NAME, "-", stdin=data)


def test_a_strangers_value_stays_text(cli):
    data = signed(cbor2.dumps(FIELDS | {"Value": b"/ipns/a\n\x1b[2J"}))
    assert cli.ok("ipns", "verify", "node.key", "-", stdin=data) == r"/ipns/a\n\x1b[2J"


@pytest.mark.parametrize("old", [IpnsRecord(VALUE, 5), IpnsRecord(VALUE, 5, expires_ns=1)])
def test_the_sequence_goes_on_from_the_record_that_is_replaced(quick_cli, tmp_path, old):
    (tmp_path / "record").write_bytes(old.seal(KEY))
    quick_cli.ok(*SIGN, "--force")
    assert IpnsRecord.open((tmp_path / "record").read_bytes(), NAME).sequence == 6
    assert b"nodes will ignore" in quick_cli.run(*SIGN, "--force", "--sequence", 2).stderr


def test_another_names_record_gives_no_sequence(quick_cli, tmp_path):
    (tmp_path / "record").write_bytes(IpnsRecord(VALUE, 5).seal(key_of("p256")))
    assert b"starts at 0" in quick_cli.run(*SIGN, "--force").stderr
    assert IpnsRecord.open((tmp_path / "record").read_bytes(), NAME).sequence == 0
