"""Whole processes: importing, `id KEY` and `id --lines`. Needs Linux's /proc."""

import base64
import compileall
import functools
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from subprocess import DEVNULL

from nacl import bindings as sodium

from interop.bench.keys import py_libp2p_id
from interop.bench.timing import (
    BARE,
    GO,
    PY,
    US,
    Contender,
    Stopwatch,
    Target,
    Timing,
    each,
    remark,
    row,
)
from interop.peer import HERE, Peer
from p2pident import PrivateKey, store

# getrusage would report the peak of the parent, from before the exec.
_CLI_THEN_PEAK = """
import atexit, sys
atexit.register(lambda: sys.stderr.write(open("/proc/self/status").read().split("VmHWM:")[1]))
from p2pident.cli import main
main()
"""
_RELEASE = "afe9f3d"


def _process(*command: str | Path) -> Contender:
    return each(
        lambda _: subprocess.run(command, stdin=DEVNULL, stdout=DEVNULL, check=True), lambda: [0]
    )


def run_cli(*arguments: str | Path) -> tuple[Timing, float]:
    """The time that a command takes, and its peak memory in MiB."""
    watch, command = Stopwatch(), [sys.executable, "-c", _CLI_THEN_PEAK, *arguments]
    done = subprocess.run(command, stdout=DEVNULL, stderr=subprocess.PIPE, check=True)
    return watch.per(1), int(done.stderr.split()[0]) / 1024


def startup(go: Peer) -> None:
    with tempfile.TemporaryDirectory() as released:
        archive = subprocess.check_output(["git", "archive", _RELEASE, "p2pident"], cwd=HERE.parent)
        subprocess.run(["tar", "-x", "-C", released], input=archive, check=True)
        for folder in (HERE.parent, released):  # as pip would, whatever the environment says
            compileall.compile_dir(Path(folder, "p2pident"), quiet=1)
        program = "import sys; sys.path.insert(0, sys.argv[1]); from p2pident import PeerId"
        contenders = {
            US: _process(sys.executable, "-c", program, HERE.parent),
            _RELEASE: _process(sys.executable, "-c", program, released),
            PY: _process(sys.executable, "-c", "from libp2p.peer.id import ID"),
            GO: _process(*go.stack.command),
            BARE: _process(sys.executable, "-c", "pass"),
        }
        targets = Target(PY, speed=10), Target(_RELEASE, time=1)
        row("a process that imports PeerId", contenders, *targets, rounds=21)
    _id_of_a_key()


def _id_of_a_key() -> None:
    """A key in one of the two usual formats is read before any other format is imported."""
    bare = _process(sys.executable, "-c", "import click, nacl.bindings")
    command = sys.executable, "-c", "from p2pident.cli import main; main()", "id"
    with tempfile.TemporaryDirectory() as folder:
        for format, password in (("p2pident", "password"), ("libp2p", None), ("pem", None)):
            path = Path(folder, f"{format}.key")
            store.save(path, PrivateKey.generate(), password=password, format=format)
            contenders = {US: _process(*command, path), BARE: bare}
            title = f"`p2pident id KEY`, the whole process, in the {format} format"
            row(title, contenders, Target(BARE, time=2, clock="wall"), rounds=21)


def lines(_: Peer) -> None:
    keys: list[bytes] = []
    peaks = []
    with tempfile.NamedTemporaryFile() as file:

        def ours(*options: str) -> Timing:
            timing, peak = run_cli("id", "--lines", file.name, *options)
            peaks.append(peak)
            return timing

        def over_all(step: Callable[[bytes], object], inputs: list[bytes]) -> Timing:
            watch = Stopwatch()
            for value in inputs:
                step(value)
            return watch.per(1)

        for count, rounds in ((40_000, 9), (400_000, 3)):
            while len(keys) < count:
                keys.append(PrivateKey.generate().public_key.to_protobuf())
                file.write(base64.encodebytes(keys[-1]))
            file.flush()
            points = [key[4:] for key in keys]
            check = functools.partial(over_all, sodium.crypto_core_ed25519_is_valid_point, points)
            title = f"`id --lines`, {count:,} keys"
            row(title, {US: ours, BARE: check}, Target(BARE, time=1), rounds=rounds)
            contenders = {
                US: functools.partial(ours, "--from", "libp2p", "--no-validate"),
                PY: functools.partial(over_all, py_libp2p_id, keys),
            }
            row("the same with `--no-validate`", contenders, Target(PY, speed=1), rounds=rounds)
    remark("its peak memory, at either size", f"{min(peaks):.0f} to {max(peaks):.0f} MiB", "")
