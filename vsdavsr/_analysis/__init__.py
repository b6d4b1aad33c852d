"""What the pictures themselves say of footage. It works on numpy arrays, and never loads torch."""
