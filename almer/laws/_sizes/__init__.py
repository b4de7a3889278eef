"""The laws of claim sizes."""
