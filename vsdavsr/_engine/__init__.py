"""Runs the model on a long clip, a window of frames and a tile at a time. Knows nothing of VapourSynth."""
