"""What every folder needs: errors, checks, files, processes."""
