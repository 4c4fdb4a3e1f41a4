"""From market downloads and meter exports to the standard profile table."""
