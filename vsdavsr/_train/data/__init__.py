"""What the networks are trained on: scenes, their degradation, and batches of them."""
