"""The cases, in one file for each document of libp2p/specs."""
