"""The wire protocols, one in each module or package. None of them does any I/O."""
