"""Ports, board geometry, handshakes, clocks and units. Yields frames."""
