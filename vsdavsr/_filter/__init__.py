"""The engine as a VapourSynth filter."""
