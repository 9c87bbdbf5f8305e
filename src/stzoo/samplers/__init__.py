"""The PyMC steps that can be used in a model of your own. The other modules here are internal."""

from stzoo.samplers.cluster_jump import ClusterJump
from stzoo.samplers.factor_jump import FactorJump
from stzoo.samplers.spanning_tree import SpanningTreeGibbs

__all__ = ["ClusterJump", "FactorJump", "SpanningTreeGibbs"]
