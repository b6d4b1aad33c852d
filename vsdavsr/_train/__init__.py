"""Training data and the trainer."""
