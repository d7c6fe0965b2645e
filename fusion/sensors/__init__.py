"""N sensors to one frame: geometry, least squares and fault isolation."""
