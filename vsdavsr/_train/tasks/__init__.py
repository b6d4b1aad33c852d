"""For each network of a model, its loss and its metrics."""
