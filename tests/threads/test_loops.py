"""The same behaviour on Trio, asyncio and uvloop."""

import asyncio
import contextlib
import contextvars
import gc
import importlib
import multiprocessing
import os
import subprocess
import sys
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest
import trio

from p2pident import Identity, errors
from p2pident._threads import run_abandonable, run_io, run_kdf
from p2pident.adapters import SshAgentSigner
from p2pident.skykey import Skykey, SkykeyManager, decrypt_file, encrypt_file
from p2pident.vault import Vault, database
from tests.processes import needs_posix
from tests.support import CHEAP, IS_POSIX, PASSWORD, ROOT, id_of, key_of

TIMEOUT = 30


class Trio:
    run, sleep = staticmethod(trio.run), staticmethod(trio.sleep)

    @contextlib.asynccontextmanager
    async def tasks(self):
        """Gives `start(function, *arguments)`, which returns the call that cancels that task."""

        async def within(scope, function, arguments):
            with scope:
                await function(*arguments)

        def start(function, *arguments):
            nursery.start_soon(within, scope := trio.CancelScope(), function, arguments)
            return scope.cancel

        async with trio.open_nursery() as nursery:
            yield start


class Asyncio:
    sleep = staticmethod(asyncio.sleep)

    def __init__(self, module):
        self.run = lambda main, *arguments: importlib.import_module(module).run(main(*arguments))

    @contextlib.asynccontextmanager
    async def tasks(self):
        async with asyncio.TaskGroup() as group:
            yield lambda function, *arguments: group.create_task(function(*arguments)).cancel


@pytest.fixture(params=["trio", "asyncio", *["uvloop"] * IS_POSIX])
def loop(request):
    return Trio() if request.param == "trio" else Asyncio(request.param)


async def until(loop, condition):
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        assert time.monotonic() < deadline
        await run_io(int)  # lets every other task and thread run


async def run_ready_tasks(loop):
    for _ in range(20):
        await loop.sleep(0)


class Gate:
    """Blocking work that ends when the test says."""

    def __init__(self):
        self.opened, self.entered, self.left = threading.Event(), [], []

    def __call__(self):
        self.entered.append(threading.current_thread())
        self.left.append(self.opened.wait(TIMEOUT))


def test_an_identity(loop, tmp_path):
    @loop.run
    async def _():
        path = tmp_path / "node.key"
        made = await Identity.load_or_create(path, password="old", cost=CHEAP)
        await Identity.change_password(path, password="old", new_password=PASSWORD)
        with pytest.raises(errors.WrongPassword):
            await Identity.load(path, password="old")
        await (await Identity.load(path, password=PASSWORD)).save(tmp_path / "copy", password=None)
        assert (await Identity.load(tmp_path / "copy")).peer_id == made.peer_id


def test_a_vault(loop, tmp_path):
    @loop.run
    async def _():
        vault = await Vault.create(tmp_path / "vault", password=PASSWORD, cost=CHEAP)
        async with vault.unlock(PASSWORD) as keys, loop.tasks() as start:
            for name in "abcdefgh":
                start(keys.add, name)
        await vault.change_password(password=PASSWORD, new_password="new")
        async with vault.unlock("new") as keys:
            identity = await keys.get("h")
            identity.sign(b"")
        assert sorted(entry.name for entry in await vault.list_keys()) == list("abcdefgh")
        with pytest.raises(errors.KeyClosed):
            identity.sign(b"")


def test_skykeys(loop, tmp_path):
    plain, sealed, out = (tmp_path / name for name in ("plain", "sealed", "out"))
    plain.write_bytes(os.urandom(600_000))
    reports = []

    def progress(count):
        reports.append((threading.current_thread(), count))

    @loop.run
    async def _():
        manager = SkykeyManager(tmp_path / "skykeys.dat")
        await encrypt_file(await manager.create("one"), plain, sealed, progress=progress)
        with pytest.raises(ZeroDivisionError):
            await decrypt_file(await manager.get("one"), sealed, out, progress=lambda _: 1 / 0)
        await decrypt_file(await manager.list_keys(), sealed, out)

    threads, counts = zip(*reports, strict=True)
    assert (set(threads), sum(counts)) == ({threading.current_thread()}, 600_000)
    assert out.read_bytes() == plain.read_bytes()


def test_a_cancelled_encryption_stops_and_leaves_nothing(loop, tmp_path):
    (plain := tmp_path / "plain").write_bytes(bytes(20_000_000))

    @loop.run
    async def _():
        async def encrypt():
            key = Skykey.generate("one")
            await encrypt_file(key, plain, tmp_path / "out", progress=lambda _: cancel())

        async with loop.tasks() as start:
            cancel = start(encrypt)
        assert os.listdir(tmp_path) == ["plain"]


@needs_posix
def test_an_agent(loop, agent):
    agent.add(key := key_of("ed25519"))

    @loop.run
    async def _():
        signer = await SshAgentSigner.connect()
        assert await run_io(signer.sign, b"text") == key.sign(b"text")
        if isinstance(loop, Asyncio):  # only Trio's loop refuses the blocking calls
            assert SshAgentSigner(id_of(key)).sign(b"text") == key.sign(b"text")


@pytest.mark.parametrize("run", [run_io, run_kdf])
def test_work_outlasts_any_number_of_cancellations(loop, run):
    gate, events = Gate(), []

    async def write():
        try:
            await run(gate)
            await loop.sleep(0)
            events.append("not cancelled")
        finally:
            events.append(list(gate.left))

    @loop.run
    async def _():
        async with loop.tasks() as start:
            cancel = start(write)
            await until(loop, lambda: gate.entered)
            for _ in range(5):
                cancel()
                await run_ready_tasks(loop)
            gate.opened.set()

    assert events == [[True]]


def test_four_kdfs_run_at_once_and_a_cancelled_waiter_never_does(loop):
    gate = Gate()

    @loop.run
    async def _():
        async with loop.tasks() as start:
            for _ in range(4):
                start(run_kdf, gate)
            await until(loop, lambda: len(gate.entered) == 4)
            waiters = [start(run_kdf, gate) for _ in range(6)]
            assert await run_io(int, "7") == 7
            await run_ready_tasks(loop)
            waiters[0]()
            await run_ready_tasks(loop)
            assert len(gate.entered) == 4
            gate.opened.set()

    assert gate.left == [True] * 9


def test_abandoned_work_holds_up_neither_its_caller_nor_the_loops_end(loop):
    gate = Gate()

    @loop.run
    async def _():
        async with loop.tasks() as start:
            cancel = start(run_abandonable, gate)
            await until(loop, lambda: gate.entered)
            cancel()

    assert not gate.left
    gate.opened.set()


def test_a_worker_sees_its_callers_context(loop):
    variable = contextvars.ContextVar("variable")

    async def main():
        variable.set("the caller's")
        return await run_io(variable.get)

    assert loop.run(main) == "the caller's"


async def many_kdfs(loop):
    async with loop.tasks() as start:
        for _ in range(10):
            start(run_kdf, int)
    return "done"


def test_several_loops_at_once_and_in_turn(loop):
    with ThreadPoolExecutor(3) as pool:
        assert (
            list(pool.map(lambda each: each.run(many_kdfs, each), [loop, Trio()] * 4))
            == ["done"] * 8
        )


def test_a_finished_loop_is_not_kept():
    async def main():
        await many_kdfs(Asyncio("asyncio"))
        return weakref.ref(asyncio.get_running_loop())

    reference, deadline = asyncio.run(main()), time.monotonic() + TIMEOUT
    while reference() is not None:  # the last worker may still be ending
        assert time.monotonic() < deadline
        gc.collect()


@needs_posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_forked_while_every_worker_and_a_vault_are_busy(loop, tmp_path):
    gate, writing, forking = Gate(), threading.Event(), threading.Event()
    os.register_at_fork(before=forking.set)  # runs before the vault's own, which waits
    vault = loop.run(lambda: Vault.create(tmp_path / "vault", password=None))

    def write():
        with database.transaction(tmp_path / "vault", write=True):
            writing.set()
            assert forking.wait(TIMEOUT)

    async def parent():
        async with loop.tasks() as start:
            for _ in range(4):
                start(run_kdf, gate)
            await until(loop, lambda: len(gate.entered) == 4)
            start(run_io, write)

    async def add():
        async with vault.unlock(None) as keys:
            await keys.add("the child's")

    child = multiprocessing.get_context("fork").Process(target=loop.run, args=[add])
    with ThreadPoolExecutor(1) as pool:
        busy = pool.submit(loop.run, parent)
        assert writing.wait(TIMEOUT)
        child.start()
        child.join(TIMEOUT)
        child.kill()
        gate.opened.set()
        busy.result()
    assert [entry.name for entry in loop.run(vault.list_keys)] == ["the child's"]


PROGRAM = """
import asyncio, sys
from p2pident import Identity, adapters, skykey, vault

async def main(folder):
    await Identity.load_or_create(f"{folder}/key", password=None)
    await vault.Vault.create(f"{folder}/vault", password=None)
    key = await skykey.SkykeyManager(f"{folder}/skykeys").create("one")
    await skykey.encrypt_file(key, f"{folder}/key", f"{folder}/sealed", progress=int)

asyncio.run(main(sys.argv[1]))
assert "trio" not in sys.modules
"""


def test_an_asyncio_program_does_not_import_trio(tmp_path):
    subprocess.run([sys.executable, "-c", PROGRAM, tmp_path], cwd=ROOT, check=True, timeout=120)
