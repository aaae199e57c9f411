"""Questions that take many solves: evaluate, sweep, backtest and bench."""
