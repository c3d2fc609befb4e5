"""The rules of a connection, written once. An event loop lends them every call that waits."""
