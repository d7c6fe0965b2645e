"""Studies, benchmarks, trajectory files, plots and reports."""
