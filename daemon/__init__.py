"""Configuration, the tick, publishing and recording; the subscriber client."""
