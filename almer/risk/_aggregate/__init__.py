"""The law of a total: the labelled classes, and under them the numerical routes."""
