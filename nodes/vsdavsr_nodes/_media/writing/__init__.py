"""From a shot to a movie or an animation."""
