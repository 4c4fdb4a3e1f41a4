"""A teacher's steps as the outputs that a decoder would need to take them."""
