class InputError(ValueError):
    """Bad usage or bad input: the message is one line that names the cause."""
