"""Figures, and the reports and files that the commands write."""

from almer.report._ruin_figures import plot_paths, plot_ruin_approximations
from almer.report._size_figures import plot_approximations, plot_curve

__all__ = ["plot_approximations", "plot_curve", "plot_paths", "plot_ruin_approximations"]
