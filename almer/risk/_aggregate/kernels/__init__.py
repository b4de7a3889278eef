"""Compiled inversion of the transform of a compound sum. docs/methods.md gives the derivations."""
