"""The models of claim numbers, of multiplicity, and of both together."""
