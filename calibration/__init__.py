"""Sensor error models: estimate, store, apply."""
