"""Signal timing by the queueing model: the integer programme, its search, and Webster's plan."""

from mcffqn.optimise.problem import Problem
from mcffqn.optimise.searching import Search, search
from mcffqn.optimise.webster import webster_plan

__all__ = ["Problem", "Search", "search", "webster_plan"]
