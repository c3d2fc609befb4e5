"""Byte and text encodings. Each raises plain ValueError; callers turn it into a typed error."""
