"""A dynamic program over the charge: exact for a lone battery, and a guide for generators."""
