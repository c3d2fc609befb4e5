"""Real programs: where each keeps its key, and how it writes it."""
