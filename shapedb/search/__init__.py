"""The ways out: queries, and what is built on them."""
