"""Checks of a fit against its data. Nothing here is public; the report shows the results."""
