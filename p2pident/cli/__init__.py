"""The `p2pident` command: argument parsing and printing. Its flags are public; its code is not."""

from p2pident.cli.app import main as main

__all__: list[str] = []
