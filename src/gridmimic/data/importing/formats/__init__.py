"""What the columns of a table mean: in a publisher's format, or else by their names."""
