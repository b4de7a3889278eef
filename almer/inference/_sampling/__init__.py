"""Running NUTS, and checking that it converged."""
