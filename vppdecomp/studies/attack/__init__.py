"""Attacks the schedule of a robust run, to show whether its guarantee holds."""

from vppdecomp.studies.attack.attacking import attack_task

__all__ = ["attack_task"]
