"""Following a message as its reader would."""

import re
import shlex


def commands_in(message):
    """The arguments of each command that the message suggests."""
    return [shlex.split(each) for each in re.findall(r"`p2pident ([^`]+)`", message)]
