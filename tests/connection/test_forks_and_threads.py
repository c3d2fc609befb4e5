"""No nonce is used twice, whatever forks and threads do."""

import contextlib
import multiprocessing
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from p2pident import errors
from p2pident.handshake import NoiseHandshake
from tests.connection.loops import ALICE, ASYNCIO_LOOPS, BOB, Loop, StuckSigner
from tests.handshake.test_noise import channels, pair
from tests.processes import needs_posix

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")


def in_a_child(action):
    child = multiprocessing.get_context("fork").Process(target=action)
    child.start()
    child.join(30)
    status = child.exitcode
    child.kill()
    assert status == 0


def refuse(*uses):
    for use in uses:
        with pytest.raises(errors.InvalidArgument, match="fork"):
            use()


@needs_posix
def test_a_channel_stays_with_the_parent():
    ours, theirs = channels()
    in_a_child(lambda: refuse(lambda: ours.encrypt(b"x"), lambda: ours.feed(b"x"), ours.decrypt))
    theirs.feed(ours.encrypt(b"parent"))
    assert theirs.decrypt() == b"parent"


@needs_posix
def test_a_handshake_stays_with_the_parent():
    ours, theirs = pair()
    in_a_child(lambda: refuse(ours.start, theirs.start))
    message = theirs.start() + ours.start()
    for end in (theirs, ours, theirs):
        in_a_child(lambda end=end, message=message: refuse(lambda: end.receive(message)))
        message = end.receive(message)
    assert theirs.done


@needs_posix
@pytest.mark.parametrize("name", ["trio", *ASYNCIO_LOOPS])
def test_a_child_forked_during_a_signature_makes_new_connections(name):
    loop, signer = Loop(name), StuckSigner(ALICE)

    async def connect():
        async with loop.serving() as address:
            assert await loop.is_served(address, signer)

    def release_and_connect():
        signer.sign = ALICE.sign
        loop.run(connect)

    with ThreadPoolExecutor() as pool, signer:
        pool.submit(NoiseHandshake, signer, initiator=True)
        assert signer.asked.wait(30)
        in_a_child(release_and_connect)


@contextlib.contextmanager
def switching_at_every_line():
    """As if there were no GIL."""

    def trace(frame, *_):
        time.sleep(0.0001)
        return trace if "_protocols" in frame.f_code.co_filename else None

    before = sys.gettrace()
    threading.settrace(trace)
    try:
        with ThreadPoolExecutor(4) as pool:
            yield pool
    finally:
        threading.settrace(before)


def test_threads_never_share_a_nonce():
    ours, _ = channels()
    with switching_at_every_line() as pool:
        frames = list(pool.map(ours.encrypt, [b"the same"] * 40))
    assert len(set(frames)) == 40


def test_threads_take_each_frame_once():
    ours, theirs = channels()
    messages = [bytes([number]) for number in range(40)]
    theirs.feed(b"".join(map(ours.encrypt, messages)))
    with switching_at_every_line() as pool:
        assert sorted(pool.map(lambda _: theirs.decrypt(), messages)) == messages


def test_threads_start_a_handshake_once():
    handshake = NoiseHandshake(BOB, initiator=True)
    with switching_at_every_line() as pool:
        attempts = [pool.submit(handshake.start) for _ in range(4)]
    assert [attempt.exception() for attempt in attempts].count(None) == 1
