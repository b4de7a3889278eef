"""Reinsurance of a total."""
