"""Files of readings, as loggers write them."""
