"""`id --lines`."""

import binascii
import contextlib
import re
import sys
from dataclasses import dataclass, replace
from typing import NamedTuple

import click

from p2pident.cli import flags, id_forms, lines, output, progress
from p2pident.cli.inputs import Subject
from p2pident.cli.lines import Batch, Entry
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.public_values import StatedId
from p2pident.cli.reading import Reading, identify
from p2pident.cli.workers import Workers
from p2pident.errors import P2PIdentError
from p2pident.formats import names
from p2pident.formats.base import Found
from p2pident.keys import PublicKey

# The protobuf of an Ed25519 or secp256k1 public key. No other format has these spellings.
_USUAL = re.compile(
    r"CAESI[A-P][A-Za-z0-9+/]{42}|CAISIQ[I-P][A-Za-z0-9+/]{43}=="
    r"|(08011220|080212210[23])[0-9a-f]{64}"
)


class _Run(NamedTuple):
    """Answers to print, then perhaps an entry that calls for a message or a password.

    Only the command itself can see to those.
    """

    answers: str
    entry: Entry | None = None


@dataclass(frozen=True)
class _Job:
    file: str
    form: str
    reading: Reading

    def identify(self, line: str) -> StatedId | Found:
        return identify(line.encode(), self.reading, self.file, is_line=True)

    def show(self, what: StatedId | Found, password: PasswordSource) -> str:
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
        """None if it calls for a message or a password."""
        with contextlib.suppress(P2PIdentError):
            what = self.identify(line)
            if isinstance(what, Found) and (what.unlock or what.hashed_id or what.network_id):
                return None
            if what.warning is None:
                return self.show(what, PasswordSource(None))
        return None

    def for_batch(self, batch: Batch) -> "_Job":
        """--field picks a document's list, and says nothing of the entries in that."""
        if not batch.is_document:
            return self
        return replace(self, reading=replace(self.reading, field=None))

    def answer(self, batch: Batch) -> list[_Run]:
        runs: list[_Run] = []
        answers: list[str] = []
        job = self.for_batch(batch)
        knows_the_usual = job._knows_the_usual()
        for number, line in batch.lines():
            try:
                if knows_the_usual and (usual := _USUAL.fullmatch(line.strip())):
                    answers.append(job._of_usual(usual[0], usual[1] is not None))
                    continue
            except P2PIdentError:
                pass  # it may be a seed, which detection tells
            for entry in batch.entries_of(number, line):
                if (answer := job._of_any(entry.text)) is None:
                    runs.append(_Run("\n".join(answers), entry))
                    answers.clear()
                else:
                    answers.append(answer)
        return [*runs, _Run("\n".join(answers))]

    def print_one(self, entry: Entry, password: PasswordSource) -> bool:
        try:
            if isinstance(what := self.identify(entry.text), StatedId) and what.warning:
                what = what._replace(warning=f"{entry.place}: {what.warning}")
            output.result(self.show(what, password))
        except P2PIdentError as error:
            output.note(f"{entry.place}: {flags.error_line(error)}")
            return False
        return True


def print_each_id(argument: str, form: str, reading: Reading, password: PasswordSource) -> bool:
    """Whether every entry was good."""
    job, all_good, done = _Job(argument, form, reading), True, 0
    with (
        lines.opened(argument, reading) as source,
        contextlib.closing(Workers(job.answer)) as workers,
        progress.shown("reading") as report,
    ):
        for batch, runs in workers.map(source, source.size):
            for answers, entry in runs:
                if answers:
                    progress.clear()
                    click.echo(answers)
                if entry is not None:
                    all_good &= job.for_batch(batch).print_one(entry, password)
            done += batch.size
            if not sys.stdout.isatty():  # there, the results themselves show progress
                report(done, source.size)
    return all_good
