"""Read, clean and write files, one or a whole study. Internal to the command line."""
