"""Batches of unrotated loadings → rotation matrices, with their derivatives.

For loadings A of uncorrelated factors, a matrix T with columns of length 1 gives the loadings A T⁻ᵀ and the factor
correlations TᵀT. Arrays have any leading axes, and then (items, factors) or (factors, factors).
"""
