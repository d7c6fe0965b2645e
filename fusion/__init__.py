"""Rotations, array geometry and filters. Arrays in, arrays out; no I/O, no clock."""
