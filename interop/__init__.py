"""The harness that tests p2pident against other libp2p stacks. See docs/interop.md."""
