"""One module for each command. `app.py` finds `NAME_command` in the module NAME."""
