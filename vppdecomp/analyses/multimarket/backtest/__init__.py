"""The `multimarket` backtest: each day is planned from earlier data, then settled on its own signal."""

from vppdecomp.analyses.multimarket.backtest.month import MicrogridBacktest

__all__ = ["MicrogridBacktest"]
