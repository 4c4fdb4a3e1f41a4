# A tariff of the OpenEI Utility Rate Database, as downloaded. See docs/contracts.md.
kind: urdb
urdb: ???  # the JSON file
earlier_peaks_kw: []  # for its ratchet: [[YYYY-MM, kW], ...] of months from before the data
