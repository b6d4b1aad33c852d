"""Says what footage is, and chooses the settings that suit it. None of this loads torch."""
