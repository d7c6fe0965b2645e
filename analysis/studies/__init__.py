"""Experiments behind `arraynav study`."""
