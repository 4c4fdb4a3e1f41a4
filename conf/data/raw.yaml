# The files in data/raw/. The DVC pipeline uses this whenever that folder has files.
# Add any key of file.yaml that they need, such as `region: VIC1`.
defaults:
  - file
  - _self_

path: data/raw
rescale: null  # only a whole region's demand, above 50 MW in the mean; never a site's own meter
