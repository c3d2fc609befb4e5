"""The names of the formats, for the end of a command's `--help`."""

import click

from p2pident.formats import table

WRITABLE = [
    name for name in table.FORMATS if (row := table.BY_NAME[name]).write_private or row.write_public
]


def _paragraph(title: str, names: list[str]) -> str:
    import textwrap

    # Click would break a line inside a name, at its hyphen. It leaves a paragraph with \b alone.
    lines = textwrap.wrap(", ".join(names), 74, break_on_hyphens=False)
    return "\n  ".join((f"\b\n{title}:", *lines))


class Command(click.Command):
    """Its help ends in the list, which is built only when the help is asked for."""

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        self.epilog = epilog()
        super().format_epilog(ctx, formatter)


def epilog() -> str:
    only_read = [name for name in table.FORMATS if name not in WRITABLE]
    return "\n\n".join(
        (
            _paragraph("Formats that are read (--from) and written (convert --to)", WRITABLE),
            _paragraph("Formats that are only read", only_read),
        )
    )
