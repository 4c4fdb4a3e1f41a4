"""A file, so that importing it registers the environment with Gymnasium."""

from gridmimic.compat.released import forward

forward(__name__)
