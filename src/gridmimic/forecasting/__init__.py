"""What a controller is told about the future: one protocol and its kinds."""
