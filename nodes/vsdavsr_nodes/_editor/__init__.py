"""The node editor. Only the folder `qt` needs Qt."""
