"""Drawing shapes and results, as images and as HTML."""
