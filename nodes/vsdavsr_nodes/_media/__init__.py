"""Reading and writing movies and image sequences."""
