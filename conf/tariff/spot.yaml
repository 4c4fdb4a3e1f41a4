# The profile's own prices.
kind: spot
sell_discount: 0.2  # sell = buy - sell_discount * |buy|, unless the profile has sell prices
published_hours: null  # how far ahead prices are known, if further than the horizon
