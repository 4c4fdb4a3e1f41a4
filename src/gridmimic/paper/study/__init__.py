"""The paper's case study: its cells, their timing, and the tables and figures that follow."""
