"""What the live loop reads: boards, the inbound socket and a GNSS receiver."""
