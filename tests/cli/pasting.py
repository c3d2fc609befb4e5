"""Following a message as its reader would."""

import re
import shlex
import sys


def split(command):
    """The arguments that a program gets. For cmd.exe, a backslash inside a path is no escape."""
    if sys.platform != "win32":
        return shlex.split(command)
    return [word.replace('"', "") for word in re.findall(r'(?:"[^"]*"|[^\s"])+', command)]


def commands_in(message):
    """The arguments of each command that the message suggests."""
    return [split(each) for each in re.findall(r"`p2pident ([^`]+)`", message)]
