"""One policy for all sites: made-up sites drawn from real series, and the training on them."""
