"""Real processes that race, die at a chosen point, or run out of disk."""

import itertools
import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import ProcessPoolExecutor

import pytest

from tests.support import IS_POSIX

needs_posix = pytest.mark.skipif(not IS_POSIX, reason="needs POSIX signals, limits and modes")

# A server forks each child with everything imported, so hundreds of them take seconds.
CONTEXT = multiprocessing.get_context("forkserver" if IS_POSIX else "spawn")
CONTEXT.set_forkserver_preload(
    ["pytest", "trio", "filelock", "p2pident.vault", "p2pident.skykey", "tests.support"]
)


def _exit_code(target, *arguments):
    process = CONTEXT.Process(target=target, args=arguments)
    process.start()
    process.join(120)
    if process.is_alive():
        process.kill()
        pytest.fail("the process hung")
    return process.exitcode


def _die_at_line(count, files, action, arguments):
    lines = itertools.count(1)

    def trace(frame, event, _):
        if event == "line" and next(lines) == count:
            os.kill(os.getpid(), signal.SIGKILL)
        return trace if frame.f_code.co_filename.endswith(files) else None

    threading.settrace(trace)
    sys.settrace(trace)
    action(*arguments)


def killed_at_each_line(files, action, prepare, step=1):
    """Run `action(*prepare())` anew, killed at each line of `files` in turn, and last to its end.

    Yields the arguments of each run, and whether it finished.
    """
    for count in itertools.count(1, step):
        arguments = prepare()
        code = _exit_code(_die_at_line, count, files, action, arguments)
        assert code in (0, -signal.SIGKILL)
        yield arguments, code == 0
        if code == 0:
            assert count > 10, "the trace saw too little to test anything"
            return


def _with_room_for(size, fatal, action, arguments):
    import resource

    from p2pident.errors import StorageError

    signal.signal(signal.SIGXFSZ, signal.SIG_DFL if fatal else signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
    try:
        action(*arguments)
    except StorageError:
        os._exit(3)
    os._exit(0)


def finishes_with_room_for(size, action, *arguments, fatal=False):
    """Run with no file allowed past `size` bytes: a full disk, or if `fatal` a death mid-write."""
    code = _exit_code(_with_room_for, size, fatal, action, arguments)
    assert code in (0, -signal.SIGXFSZ if fatal else 3)
    return code == 0


def _keep(barrier):
    global _barrier
    _barrier = barrier


def _at_once(action, arguments):
    _barrier.wait(60)
    return action(*arguments)


def race(*calls):
    """The results of several `(action, *arguments)`, each in a process, all started together."""
    barrier = CONTEXT.Barrier(len(calls))
    with ProcessPoolExecutor(len(calls), CONTEXT, _keep, (barrier,)) as pool:
        futures = [pool.submit(_at_once, action, arguments) for action, *arguments in calls]
        return [future.result(240) for future in futures]
