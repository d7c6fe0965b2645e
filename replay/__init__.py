"""Captures of any kind through the pipeline, offline."""
