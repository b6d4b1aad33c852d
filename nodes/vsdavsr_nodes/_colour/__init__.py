"""Colour spaces: their codes, primaries and ICC profiles."""
