"""The laws of claim numbers."""
