"""The model at a given theta: arrays only, shared by every family.

The model is y = F b + V u + e, with Cov(e) = sigma2 R and independent amplitudes u.
There are n rows. F has k columns, V has l, p = k + l, and q = p + 1 counts y too.
Weights and groups are all in R, and so are amplitudes that each group draws anew: V is then empty.

theta
    sigma2, the amplitudes' variances and the parameters of R; see `theta.Layout`.
    In `known`, which has the same layout, NaN marks what is to be estimated.
ratios
    The amplitudes' variances over sigma2.
series
    An axis over responses on one design: the data alone, or simulated replicates.
batch
    An axis over values of theta. An argument `series` gives the series of each.
working columns
    [F V y] as `linear_model.LinearModel` transforms it.
mean
    As a string argument, the estimator of b: "gls" or "ols".
restricted
    As in REML: with the trend projected out.
"""
