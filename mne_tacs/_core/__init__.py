"""What every part shares: MNE objects to arrays and back, checks, docstrings and storage."""
