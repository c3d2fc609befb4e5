"""Fuzz each target, or those named. A finding is kept in .fuzz/ and fails the run."""

import argparse
import contextlib
import io
import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import atheris

with (
    contextlib.redirect_stderr(io.StringIO()),  # it announces every module
    atheris.instrument_imports(include=["p2pident"], enable_loader_override=False),
):
    from p2pident import P2PIdentError
    from tests.fuzz.targets import TARGETS

FOLDER = Path(".fuzz")


def fuzz(name, seconds):
    (corpus := FOLDER / name).mkdir(exist_ok=True)
    for number, seed in enumerate(TARGETS[name].seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    warnings.simplefilter("ignore")

    def run(data):
        with contextlib.suppress(P2PIdentError):
            TARGETS[name].run(data)

    options = {"max_total_time": seconds, "timeout": 20, "max_len": 4096}
    options["artifact_prefix"] = f"{corpus}-"
    atheris.Setup([name, str(corpus), *(f"-{key}={value}" for key, value in options.items())], run)
    atheris.Fuzz()


def in_own_process(name, seconds):
    log = FOLDER / f"{name}.log"
    with log.open("w") as file:
        command = [sys.executable, "-m", "tests.fuzz", name, "--here", "--seconds", str(seconds)]
        passed = subprocess.run(command, stdout=file, stderr=file).returncode == 0
    print(f"{name}: {log.read_text().splitlines()[-1] if passed else f'FAILED; see {log}'}")
    return passed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", default=list(TARGETS), help=", ".join(TARGETS))
    parser.add_argument("--seconds", type=int, default=180, help="for each target")
    parser.add_argument("--here", action="store_true", help="fuzz one target, in this process")
    arguments = parser.parse_args()
    FOLDER.mkdir(exist_ok=True)
    if arguments.here:
        fuzz(*arguments.targets, arguments.seconds)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        passed = list(
            pool.map(lambda name: in_own_process(name, arguments.seconds), arguments.targets)
        )
    sys.exit(not all(passed))


main()
