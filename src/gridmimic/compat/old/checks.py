from gridmimic.compat.released import forward

forward(__name__)
