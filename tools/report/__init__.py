"""What a report says of a capture, and of its poses against the truth."""
