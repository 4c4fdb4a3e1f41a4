"""A file, so that `python -m` finds it."""

from gridmimic.compat.released import forward

forward(__name__)
