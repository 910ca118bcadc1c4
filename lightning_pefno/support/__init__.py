"""Small helpers that every part uses: for files, options and stored descriptions."""
