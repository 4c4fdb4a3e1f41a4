"""The trained controller: features, network and projection in one compiled call, without torch."""
