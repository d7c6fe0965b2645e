"""Sensor error models: estimate, store, apply. Importing this package loads no solver."""
