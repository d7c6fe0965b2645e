"""Filters that serve only for comparison."""
