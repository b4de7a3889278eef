"""The model of claim sizes, and its families."""
