"""Speed beside peers, behind `arraynav bench`."""
