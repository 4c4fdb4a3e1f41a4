"""`policy=site`: a network that corrects charge levels, caps the peak and commits generators."""
