"""What a file says of its pictures."""
