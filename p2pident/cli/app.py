"""The top command, and the one place where a failure becomes a line and an exit status."""

import atexit
import contextlib
import errno
import gc
import importlib
import os
import re
import sys
import warnings
from typing import NoReturn

import click

from p2pident import __version__
from p2pident.cli import flags, output
from p2pident.errors import P2PIdentError, SecurityWarning

# A module is imported when its command runs, so `id` does not pay for Trio or SQLite.
_COMMANDS = (
    *("init", "id", "find", "inspect", "sign", "verify", "passwd", "convert", "restore"),
    *("phrase", "listen", "dial", "identify", "ping", "conform", "swarm-key"),
    *("record", "ipns", "vault", "skykey"),
)
_FAILURE, _USAGE, _INTERRUPTED = 1, 2, 130
# click quotes what it did not expect, which may be a password or a key.
_QUOTED_INPUT = re.compile(r"(?<=argument) \(.*\)|(?<=arguments) \(.*\)|\S{40,}", re.DOTALL)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        name = cmd_name.replace("-", "_")
        module = importlib.import_module(f"p2pident.cli.commands.{name}")
        command: click.Command = getattr(module, f"{name}_command")
        return command

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        self.epilog = importlib.import_module("p2pident.cli.format_list").epilog()
        super().format_epilog(ctx, formatter)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="p2pident %(version)s")
def app() -> None:
    """Keys, peer IDs and handshakes for libp2p nodes.

    A password comes from --password-file, P2PIDENT_PASSWORD_FILE, P2PIDENT_PASSWORD or a prompt.
    """


def _report(error: BaseException) -> int:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    match error:
        case click.exceptions.NoArgsIsHelpError():
            error.show()
            return _USAGE
        case click.UsageError():
            cause = " ".join(_QUOTED_INPUT.sub("", error.format_message()).split()).rstrip(".")
            command = error.ctx.command_path if error.ctx else "p2pident"
            output.note(f"{cause}; see `{command} --help`")
            return _USAGE
        case KeyboardInterrupt() | click.Abort():
            output.note("interrupted")
            return _INTERRUPTED
        case P2PIdentError():
            output.note(flags.error_line(error))
        case OSError():
            if error.errno in (errno.EMFILE, errno.ENFILE):
                output.note(f"{error.strerror}; raise the limit with `ulimit -n`")
            elif not isinstance(error, BrokenPipeError):
                output.note(f"{error.strerror}; check where input comes from and output goes")
            # Python would flush the failed stream again at exit, and complain again.
            with contextlib.suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        case MemoryError():
            output.note("out of memory; give the process more")
        case _:  # its text is withheld, as it may quote a secret
            output.note(f"unexpected {type(error).__name__}; report this bug")
    return _FAILURE


def _refuse_a_phrase(arguments: list[str]) -> None:
    if len(re.findall(r"[A-Za-z]{3,}", " ".join(arguments))) >= 9:  # or spare the import
        from p2pident.cli.commands.phrase import refuse_words

        refuse_words(arguments)


def _arguments() -> list[str]:
    """On Windows a program expands `*` and `?` itself.

    click would expand `[1]` and `$NAME` too, which a file's name may hold, and so open another key.
    """
    if os.name != "nt":
        return sys.argv[1:]
    import glob

    arguments = []
    for each in sys.argv[1:]:
        pattern = os.path.expanduser(each).replace("[", "[[]")
        arguments += (re.search("[*?]", each) and glob.glob(pattern, recursive=True)) or [each]
    return arguments


def main() -> NoReturn:
    # Imports make many objects and no garbage, so collect less often, and not at all at the exit.
    gc.set_threshold(max(gc.get_threshold()[0], 50_000))
    atexit.register(gc.freeze)
    # Libraries warn of things that a user of the command cannot act on.
    warnings.simplefilter("ignore")
    warnings.simplefilter("always", SecurityWarning)
    warnings.showwarning = lambda message, *_, **__: output.warn(message)
    try:
        _refuse_a_phrase(sys.argv[1:])
        status = app.main(_arguments(), prog_name="p2pident", standalone_mode=False)
        output.release_warnings()
    except (Exception, BaseExceptionGroup, KeyboardInterrupt) as error:
        status = _report(error)
    sys.exit(status or 0)
