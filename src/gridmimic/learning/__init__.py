"""From the expert's demonstrations to a trained policy. The only part that uses torch."""
