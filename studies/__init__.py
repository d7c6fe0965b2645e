"""The papers' experiments, comparisons with peers, the benchmark and the soak."""
