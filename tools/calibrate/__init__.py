"""`arraynav calibrate`: from captures, or a live board, to calibration files."""
