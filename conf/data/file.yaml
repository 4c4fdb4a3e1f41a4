# A profile, or any files that `gridmimic import` reads. See docs/own-data.md.
kind: file
path: ???  # a file, a folder, or a list of them

# false takes the data as measured; true maps it to the sizes below, which are the paper's.
# null maps it only if its mean load is above 50 MW, as a region's is.
rescale: false
load_range_kw: [1200, 4400]
pv_peak_kw: 1500
wind_peak_kw: 1500

# The flags of `gridmimic import`. null leaves the choice to the importer.
load: null
pv: null
wind: null
price: null
sell_price: null
load_forecast: null
renewable_forecast: null
region: null
where: null
timezone: null
file_timezone: null
start: null
step: null
time: null
stamps: null
date_order: null
decimal: null
encoding: null
