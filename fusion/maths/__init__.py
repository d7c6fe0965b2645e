"""Vectors, rotations, and how code is compiled."""
