"""Synchro's Universal Traffic Data Format: sites from it, and plans back into it."""

from mcffqn.utdf.plan import plan_utdf as plan_utdf
from mcffqn.utdf.reader import read_utdf as read_utdf
