"""The editor's window, on vsview and NodeGraphQt."""
