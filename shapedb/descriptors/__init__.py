"""What is stored of a shape. A change to any number here is a new format."""
