"""Benchmarks and the load run. See docs/performance.md."""
