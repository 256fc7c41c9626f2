"""The scripts behind docs/performance.md. `scripts/benchmark` runs them."""
