"""What PyAV does not tell of containers, or tells in an awkward way."""
