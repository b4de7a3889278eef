"""Ruin: the labelled classes, and under them a route for each kind of claims and horizon."""
