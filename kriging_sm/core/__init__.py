"""The numerical core: arrays only, shared by every model.

The model is y = F b + V u + e with Cov(e) = sigma2 R and independent amplitudes u.
F has k columns, V has l, and q = k + l + 1. A vector `theta` holds sigma2, then the
amplitudes' variances, then the parameters of R. In `known`, which has the same
layout, NaN marks what is to be estimated.
"""
