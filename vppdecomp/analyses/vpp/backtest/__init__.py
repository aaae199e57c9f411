"""The backtest of a `vpp` case: bidding and settling day after day."""

from vppdecomp.analyses.vpp.backtest.desk import PlantBacktest

__all__ = ["PlantBacktest"]
