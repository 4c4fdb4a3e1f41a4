"""One small module for each publisher's layout, and one for any other table."""
