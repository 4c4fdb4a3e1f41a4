"""Closed-loop results: metrics, intervals, comparisons, stress tests, tables and figures."""
