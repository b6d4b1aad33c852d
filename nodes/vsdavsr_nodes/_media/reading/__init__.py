"""From a movie file to a shot."""
