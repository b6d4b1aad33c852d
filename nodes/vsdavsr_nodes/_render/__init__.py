"""Rendering Write nodes in parts."""
