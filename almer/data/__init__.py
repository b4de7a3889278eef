"""Reading and checking users' tables, and the simulated portfolio. Nothing here is public."""
