"""Watching a live controller: its reasons, its decision log, and its drift from the backtest."""
