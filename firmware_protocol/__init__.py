"""Bytes to packets and commands to bytes. No I/O, no clock."""
