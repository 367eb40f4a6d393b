"""Flight dynamics in SI units and radians. States are rows of GCRF position and velocity.

A *kernel* is a function compiled by numba. To *fly* is to propagate numerically. Satellites fly in *blocks* of eight,
each in one *lane* of a SIMD vector, and a *node* holds a block's states at one integration step. A *factor* of a
covariance P is a matrix F with P = F Fᵀ. A *share* is a fraction from 0 to 1.
"""
