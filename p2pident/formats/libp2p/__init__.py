"""The libp2p key protobuf, and the files that the stacks and we keep it in."""
