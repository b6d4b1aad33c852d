"""DAVSR itself: tensors in, tensors out."""
