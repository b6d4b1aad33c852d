"""Graphs and their files."""
