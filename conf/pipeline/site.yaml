# @package _global_
# What experiment=site adds to the DVC pipeline: its own policy, on the data as measured.
defaults:
  - /policy@policies.site: site
  - _self_

data:
  rescale: false
