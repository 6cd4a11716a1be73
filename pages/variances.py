"""A released link, which now opens a view of Shrinkage."""

from sae_core.ui.page import merged_into

merged_into("shrinkage", "variances")
