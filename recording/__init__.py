"""The recording format: write, read, rotate."""
