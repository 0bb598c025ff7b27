"""Figures of removers and of what they leave."""
