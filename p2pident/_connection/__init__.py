"""The rules of a connection, whichever event loop moves its bytes. No I/O."""
