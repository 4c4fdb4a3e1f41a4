"""The contract: prices, charges, and the meter that bills them."""
