"""A trained policy outside an experiment: the live controller and the exports."""
