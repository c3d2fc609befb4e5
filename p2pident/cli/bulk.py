"""`id --lines`."""

import binascii
import contextlib
import io
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import click

from p2pident.cli import flags, id_forms, inputs, output, progress
from p2pident.cli.inputs import Subject
from p2pident.cli.lines import Batch, Lines
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.reading import Reading, identify
from p2pident.cli.workers import Workers
from p2pident.errors import P2PIdentError
from p2pident.formats import names
from p2pident.formats.base import Found
from p2pident.ids import PeerId
from p2pident.keys import PublicKey
from p2pident.store import files, paths

# The protobuf of an Ed25519 or secp256k1 public key. No other format has these spellings.
_USUAL = re.compile(
    r"CAESI[A-P][A-Za-z0-9+/]{42}|CAISIQ[I-P][A-Za-z0-9+/]{43}=="
    r"|(08011220|080212210[23])[0-9a-f]{64}"
)


class _Run(NamedTuple):
    """Answers to print, then perhaps a line that calls for a message or a password.

    Only the command itself can see to those.
    """

    answers: str
    number: int = 0
    line: str | None = None


@dataclass(frozen=True)
class _Job:
    file: str
    form: str
    reading: Reading

    def identify(self, line: str) -> PeerId | Found:
        return identify(line.encode(), self.reading, self.file, is_line=True)

    def show(self, what: PeerId | Found, password: PasswordSource) -> str:
        return id_forms.of_subject(self.form, Subject("the key", what, self.reading, password))

    def _knows_the_usual(self) -> bool:
        """Whether detection would read each usual line that holds a valid point as that point."""
        format = self.reading.format
        if self.reading != Reading(format, None, None, validate=self.reading.validate):
            return False
        is_named_secret = names.half_of_file(self.file) in ("private", "both")
        return not is_named_secret and format in (None, "libp2p", "libp2p-base64")

    def _of_usual(self, line: str, is_hex: bool) -> str:
        key = PublicKey.from_protobuf(bytes.fromhex(line) if is_hex else binascii.a2b_base64(line))
        if self.reading.validate:
            key.validate()
        return id_forms.of_key(self.form, key)

    def _of_any(self, line: str) -> str | None:
        what = self.identify(line)
        if isinstance(what, Found) and any(
            (what.unlock, what.warning, what.hashed_id, what.network_id)
        ):
            return None
        return self.show(what, PasswordSource(None))

    def answer(self, batch: Batch) -> list[_Run]:
        runs: list[_Run] = []
        answers: list[str] = []
        knows_the_usual = self._knows_the_usual()
        for number, line in enumerate(batch.text.split("\n"), batch.first_number):
            if not (content := line.strip()) or content.startswith("#"):
                continue
            try:
                if knows_the_usual and (usual := _USUAL.fullmatch(content)):
                    answer: str | None = self._of_usual(content, usual[1] is not None)
                else:
                    answer = self._of_any(line)
            except P2PIdentError:
                answer = None
            if answer is None:
                runs.append(_Run("\n".join(answers), number, line))
                answers.clear()
            else:
                answers.append(answer)
        return [*runs, _Run("\n".join(answers))]


def _batches(lines: Lines, argument: str) -> Iterator[Batch | None]:
    with files.os_errors("read", argument):
        yield from lines


def print_each_id(argument: str, form: str, reading: Reading, password: PasswordSource) -> bool:
    """Whether every line was good."""
    argument = paths.expand(argument)
    job, all_good, done = _Job(argument, form, reading), True, 0
    with contextlib.ExitStack() as stack:
        with files.os_errors("read", argument):
            is_stdin = argument == inputs.STDIN
            file = sys.stdin.buffer if is_stdin else stack.enter_context(open(argument, "rb"))
        assert isinstance(file, io.BufferedReader)
        lines = Lines(file)
        workers = stack.enter_context(contextlib.closing(Workers(job.answer)))
        report = stack.enter_context(progress.shown("reading"))
        for batch, runs in workers.map(_batches(lines, argument), lines.size):
            for answers, number, line in runs:
                if answers:
                    progress.clear()
                    click.echo(answers)
                try:
                    if line is not None:
                        output.result(job.show(job.identify(line), password))
                except P2PIdentError as error:
                    output.note(f"line {number}: {flags.error_line(error)}")
                    all_good = False
            done += batch.size
            if not sys.stdout.isatty():  # there, the results themselves show progress
                report(done, lines.size)
    return all_good
