"""The weights that ship, their model card, and the file format of any pretrained network."""
