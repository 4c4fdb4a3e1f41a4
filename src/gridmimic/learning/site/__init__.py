"""Training `policy=site`: cloning a teacher with hindsight, then learning from what-if runs."""
