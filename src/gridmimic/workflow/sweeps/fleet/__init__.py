"""A folder of sites as one command: its jobs, their scores, and a sweep's trial on all of them."""
