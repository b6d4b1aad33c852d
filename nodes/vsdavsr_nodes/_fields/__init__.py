"""Interlaced and telecined footage."""
