"""From other people's files to a profile, its split and its scenarios."""
