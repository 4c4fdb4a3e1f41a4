# Market downloads in data/raw/. The DVC pipeline uses this whenever that folder has files.
# Add any key of file.yaml that they need, such as `region: VIC1`.
defaults:
  - file
  - _self_

path: data/raw
rescale: true  # a region's demand is too large for a microgrid; false for a site's own meter
