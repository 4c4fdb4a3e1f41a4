"""What only the paper needs: its guarantee's conditions, its stress test and its study."""
