"""The papers' own methods of estimation, and the analyses that are built on them."""
