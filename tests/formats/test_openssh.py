"""OpenSSH's lines and private key files. interop/test_key_files.py holds them to ssh-keygen."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p2pident import errors
from p2pident._wire import ssh
from p2pident.formats import describe_key, dump_key, load_key
from p2pident.keys import bare
from tests.support import body_of, id_of, key_of

KEY, OTHER = key_of("p256").public_key, key_of("ed25519").public_key
OURS, DECOY = (dump_key(key, "openssh").decode().strip() for key in (KEY, OTHER))
# Each holds KEY, to ssh-keygen as well.
LINES = [
    f'command="echo {DECOY} >> seen",no-pty {OURS} a comment',
    f'restrict,command="logger \\"added {DECOY} today\\"" {OURS}',
    f'command="printf x\\n{DECOY} \\n" {OURS}',
    f'command="x\\r\\n{DECOY} ",environment="A={DECOY}"\t{OURS}',
    f'command="x\u2028{DECOY} \x0c{DECOY} " {OURS}',
    f'command="a\\\\" {DECOY} " {OURS}',
    f'COMMAND="{DECOY}" {OURS} "quoted"',
    f'future-option=" {DECOY} " {OURS}',
    f'command="" {OURS} replaces {DECOY}',
    f"{OURS} {DECOY}",
    f'{OURS} was" {DECOY}',
    f"{OURS} CORP\\nick {DECOY}",
    f"# {DECOY}\n  # off\\n{DECOY}\n{OURS}",
    f"ssh-server,[10.0.0.1]:2222,*.example.org,!bad.example.org,::1 {OURS} was {DECOY}",
    f"|1|F1E1KeoE/eEWhi10WpGv4OdiO6Y=|3988QV0VE8wmZL7suNrYQLITLCg= {OURS}",
    f'no-pty {OURS}\nfrom="10.0.0.0/8" {OURS}',
]


@pytest.mark.parametrize("line", LINES, ids=range(len(LINES)))
def test_the_key_of_a_line_is_the_one_in_its_key_field(line):
    for saved in (line, line.replace("\n", "\r\n") + "\r\n", line.encode("utf-16")):
        assert load_key(saved) == KEY
    assert load_key(json.dumps(line + "\n")) == KEY


@given(st.lists(st.sampled_from([DECOY, '\\"', "\\n", " ", "\t", ",", "#", "=", "'", "\x85"])))
def test_no_option_or_comment_stands_in_for_the_key(parts):
    filler = "".join(parts)
    assert load_key(f'command="{filler}" {OURS} {filler}\n') == KEY


@pytest.mark.parametrize(
    "text",
    [
        f'command="echo {DECOY}"',
        f'command="echo {DECOY} >> seen {OURS}',
        f'no-pty,command="echo\n{DECOY} >> seen" {OURS}',
        f'command="echo\n{DECOY} >> seen" {OURS}',
        f'command="echo\r{DECOY} >> seen" {OURS}',
        f"command='echo {DECOY} >> seen' {OURS}",
        f"command=\u201cecho {DECOY} >> seen\u201d {OURS}",
        f'command=\\"echo {DECOY} \\" {OURS}',
        f"command={DECOY} {OURS}",
        f"{OURS.replace('AAAA', 'BBBB', 1)} was {DECOY}",
        f"{OURS[:-9]} was {DECOY}",
        f"{DECOY}\\n{OURS}",
        f"{DECOY}\n{OURS}",
        f"{DECOY} a\r{OURS} b",
        dump_key(key_of("p256"), "openssh").decode() + DECOY,
    ],
    ids=lambda text: text[:24],
)
def test_a_broken_line_or_a_second_key_is_refused(text):
    with pytest.raises((errors.DamagedData, errors.InvalidKey)):
        load_key(text, format="openssh")
    with pytest.raises((errors.DamagedData, errors.InvalidKey)):
        load_key(text)


@pytest.mark.parametrize(
    "text",
    [
        f"@cert-authority *.example.org {OURS}",
        f"gateway,2001:db8:: {OURS}",
        f"10.0.0.0/8 {OURS}",
        f"> {OURS}",
        f"export KEY='{OURS} a'",
        f"key: {OURS}",
        f'"""{OURS}"""',
        f'"""command="echo {DECOY} " {OURS}"""',
        f"KEY = '''{OURS}'''",
    ],
    ids=lambda text: text[:16],
)
def test_what_may_stand_before_a_key(text):
    assert load_key(text) == KEY


def test_the_comment_is_the_rest_of_the_line():
    line = f'command="{DECOY} no" {OURS}  CORP\\nick "at" home \r\n'
    assert describe_key(line).comment == 'CORP\\nick "at" home'


def test_rfc_4716():
    blob = OURS.split()[1]
    lines = [f'Comment: "was \\\n{DECOY} "', "Subject: me", blob[:70], blob[70:]]
    text = "\n".join(["---- BEGIN SSH2 PUBLIC KEY ----", *lines, "---- END SSH2 PUBLIC KEY ----"])
    assert load_key(text) == load_key(text.replace("\n", "\r\n")) == KEY
    with pytest.raises(errors.DamagedData):
        load_key(text[:-40])
    with pytest.raises(errors.AmbiguousKey):
        load_key(f"{text}\n{DECOY}")


def test_the_samples(vectors):
    index = json.loads((vectors / "nodes/index.json").read_text())
    samples = [each for each in index if each["program"] == "openssh"]
    assert samples
    for sample in samples:
        key = load_key((vectors / "nodes" / sample["path"]).read_bytes())
        assert str(id_of(key)) == sample["peer_id"]


@pytest.mark.parametrize(
    ("curve", "scalar", "tail"),
    [
        ("P-256", b"\0\0" + b"\1" * 30, b""),
        ("P-256", b"\x80" * 32, b"\1\2\3\4\5\6\7"),
        ("P-521", b"\0" + b"\1" * 65, b"\1\2"),
    ],
)
def test_a_private_key_is_laid_out_as_rusts_ssh_key_wants(curve, scalar, tail):
    key = bare.private_key(curve, scalar)
    data = dump_key(key, "openssh")
    assert {len(line) for line in data.splitlines()[1:-2]} == {70}
    signed = b"\0" * (scalar[0] >> 7) + scalar
    assert body_of(data).endswith(ssh.string(signed) + ssh.string(b"") + tail)
