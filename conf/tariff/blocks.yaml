# The paper's: the same prices every day, fitted to the profile, and all known in advance.
kind: blocks
n_blocks: 8
sell_discount: 0.2  # sell = buy - sell_discount * |buy|, unless the profile has sell prices
