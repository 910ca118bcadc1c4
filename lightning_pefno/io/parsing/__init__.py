"""Text, numbers and YAML as people save them, and the guards that every reader uses."""
