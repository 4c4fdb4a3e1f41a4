# The profile's own prices.
kind: spot
sell_discount: 0.2  # sell = buy - sell_discount * |buy|, unless the profile has sell prices
published_hours: null  # how far ahead prices are known; null: as far as the horizon
published_at_hour: null  # or the hour, on the tariff's clock, at which tomorrow's prices appear
buy_fee: 0  # paid per kWh: (price + buy_fee) * buy_tax_factor
buy_tax_factor: 1
sell_fee: 0  # earned per kWh: (sell price - sell_fee) * sell_tax_factor
sell_tax_factor: 1
