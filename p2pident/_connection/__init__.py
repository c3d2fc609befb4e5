"""Dialling, accepting and upgrading connections, written once for any event loop."""
