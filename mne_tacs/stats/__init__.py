"""What a study asks of its data."""
