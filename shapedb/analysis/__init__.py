"""Work on a whole collection: scoring, checking and exporting it."""
