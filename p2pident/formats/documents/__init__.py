"""Keys inside JSON, YAML, TOML and files of variables, by one reader for all programs.

The steps, in order:

1. `syntax` (with `variables`) parses the text into a tree.
2. `fields` flattens the tree into named values.
3. `document` reads each value that may be a key, and has `formats.roles` judge it.
4. `choice` picks the node's key. Its docstring has the rules.
5. `claims` checks that key against the ID or public key that is stated beside it.
"""
