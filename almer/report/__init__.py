"""Figures, and the reports and files that the commands write."""

from almer.report._check_figures import plot_checks
from almer.report._ruin_figures import plot_paths, plot_ruin_approximations
from almer.report._sheets import write_rate_table
from almer.report._size_figures import plot_approximations, plot_curve
from almer.report._structure_figures import plot_lift, plot_margins

__all__ = [
    "plot_approximations",
    "plot_checks",
    "plot_curve",
    "plot_lift",
    "plot_margins",
    "plot_paths",
    "plot_ruin_approximations",
    "write_rate_table",
]
