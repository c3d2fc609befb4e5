"""`id --lines` on large, slow and broken inputs."""

import base64
import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p2pident import P2PIdentError
from p2pident.cli import bulk, lines, workers
from p2pident.cli.id_forms import FORMS
from p2pident.cli.reading import Reading
from p2pident.formats import dump_key
from p2pident.ids import to_did_key
from p2pident.keys import bare, ed25519
from p2pident.keys.base import wrap
from tests.support import PASSWORD, id_of, key_of

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's /proc")
KEYS = [ed25519.from_seed(number.to_bytes(32)).public_key for number in range(300)]
LINES = [base64.b64encode(key.to_protobuf()) + b"\n" for key in KEYS]
IDS = [str(id_of(key)) for key in KEYS]
LARGE = b"".join(LINES) * 30
# As many cores as any machine is taken to have, so that workers start on all of them.
COMMAND = [
    *(sys.executable, "-c"),
    "from p2pident.cli import main, workers; workers._cores = lambda: 3; main()",
    *("id", "--lines"),
]


@given(
    secret=st.binary(min_size=32, max_size=32),
    shape=st.sampled_from(["Ed25519", "secp256k1", "bytes"]),
    encode=st.sampled_from([bytes.hex, lambda data: base64.b64encode(data).decode()]),
    file=st.sampled_from(["-", "node-private.txt", "peers.pub"]),
    reading=st.builds(
        Reading,
        st.sampled_from([None, "libp2p", "py-libp2p", "hex"]),
        st.none(),
        st.sampled_from([None, None, IDS[0]]),
    ),
    form=st.sampled_from(FORMS),
)
def test_the_short_cut_agrees_with_detection(secret, shape, encode, file, reading, form):
    data = wrap(1, secret)
    if shape != "bytes":
        data = bare.private_key(shape, b"\1" + secret[1:]).public_key.to_protobuf()
    job, line = bulk._Job(file, form, reading), encode(data)
    run = job.answer(lines.Batch(1, line, 0))[0]
    if run.entry is None:
        assert run.answers == job.show(job.identify(line), None)
    else:  # left to detection, which it must not be for no reason
        with contextlib.suppress(P2PIdentError):
            job.show(found := job.identify(line), None)
            assert found.is_private or found.warning


@pytest.mark.parametrize("piped", [False, True])
def test_order_and_line_numbers_on_a_large_input(tmp_path, piped):
    locked = dump_key(key_of("p256"), "js-keychain", PASSWORD)
    odd = b"nonsense!\n\n" + to_did_key(KEYS[1]).encode() + b"\n" + locked + b"\n"
    (tmp_path / "keys").write_bytes(data := LARGE + odd + LARGE + b"bad!")
    done = subprocess.run(
        [*COMMAND, "-" if piped else tmp_path / "keys"],
        input=data,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=os.environ | {"P2PIDENT_PASSWORD": PASSWORD},
        timeout=120,
    )
    printed = [line.split(": the")[0] for line in done.stdout.decode().splitlines()]
    middle = ["p2pident: line 9001", IDS[1], str(id_of(key_of("p256")))]
    assert printed == [*IDS * 30, *middle, *IDS * 30, "p2pident: line 18005"]
    assert done.returncode == 1


def test_a_small_input_starts_no_worker(quick_cli, monkeypatch):
    monkeypatch.setattr(workers, "_cores", lambda: 8)
    monkeypatch.delattr(workers.Workers, "_start")
    assert quick_cli.ok("id", "--lines", "-", stdin=b"".join(LINES)).split() == IDS


def test_no_validate(quick_cli):
    line = wrap(1, bytes(32)).hex().encode()
    command = ("id", "--lines", "-", "--from", "libp2p")
    assert "not a curve point" in quick_cli.fails(*command, stdin=line)
    for text in (line, line.upper()):
        printed = quick_cli.ok(*command, "--no-validate", stdin=text)
        assert printed == str(id_of(ed25519.Public(bytes(32))))
    assert "needs --from" in quick_cli.fails("id", "--lines", "-", "--no-validate", status=2)


def in_group(group):
    """The live processes of a group that the test started."""
    found = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            state, _, its_group = path.read_text().rpartition(")")[2].split()[:3]
            if int(its_group) == group and state != "Z":
                found.append(int(path.parent.name))
    return found


@contextlib.contextmanager
def running(*arguments):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*COMMAND, *arguments], start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


@on_linux
def test_a_slow_pipe_gets_each_answer_at_once(tmp_path):
    (tmp_path / "keys").write_bytes(LARGE)
    with running("-") as process:
        with subprocess.Popen(["cat", tmp_path / "keys"], stdout=process.stdin):
            assert [process.stdout.readline().decode().strip() for _ in IDS * 30] == IDS * 30
        for line, expected in zip(LINES[:3], IDS, strict=False):
            process.stdin.write(line)
            process.stdin.flush()
            assert process.stdout.readline().decode().strip() == expected


@on_linux
@pytest.mark.parametrize("ending", ["Ctrl-C", "a closed pipe", "SIGTERM", "a killed worker"])
def test_no_process_is_left_behind(tmp_path, ending):
    (tmp_path / "keys").write_bytes(LARGE * 2)
    with running(tmp_path / "keys") as process:
        first = process.stdout.readline()
        started = in_group(process.pid)
        assert len(started) == 4
        if ending == "Ctrl-C":
            os.killpg(process.pid, signal.SIGINT)
            process.stdout.read()
            assert (process.wait(60), process.stderr.read().split()[-1]) == (130, b"interrupted")
        elif ending == "a closed pipe":
            process.stdout.close()
            assert (process.wait(60), process.stderr.read()) == (1, b"")
        elif ending == "SIGTERM":
            process.terminate()
            process.wait(60)
        else:
            os.kill(next(each for each in started if each != process.pid), signal.SIGKILL)
            assert (first + process.stdout.read()).decode().split() == IDS * 60
            assert process.wait(60) == 0
        deadline = time.monotonic() + 60
        while in_group(process.pid) and time.monotonic() < deadline:
            time.sleep(0.02)
        assert in_group(process.pid) == []


@on_linux
@pytest.mark.parametrize(("delay", "is_shown"), [(0, True), (600, False)])
def test_a_long_run_shows_progress_on_a_terminal(tmp_path, delay, is_shown):
    (tmp_path / "keys").write_bytes(LARGE)
    screen, terminal = os.openpty()
    script = f"from p2pident.cli import main, progress; progress.DELAY = {delay}; main()"
    command = [sys.executable, "-c", script, "id", "--lines", tmp_path / "keys"]
    printed = subprocess.check_output(command, stderr=terminal, timeout=120)
    os.write(terminal, b"end")
    shown = b""
    while not shown.endswith(b"end"):
        shown += os.read(screen, 65_536)
    os.close(screen)
    os.close(terminal)
    assert (b"%)" in shown, printed.count(b"\n")) == (is_shown, LARGE.count(b"\n"))
