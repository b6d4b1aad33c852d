"""Pictures and sequences of them, through OpenImageIO."""
