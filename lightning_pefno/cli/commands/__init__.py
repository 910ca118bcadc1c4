"""One module for each command. Its ``main`` imports nothing heavy before it has parsed."""
