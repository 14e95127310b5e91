"""Every estimator against its dense definition, on nonorthogonal designs."""

import warnings

import numpy as np
import pytest
from numpy.linalg import inv
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize

import kriging_sm as ks

from .. import dense
from ..models import make, waves

QUADRATIC = ["ne", "mne", "doolse", "mdoolse", "minqe", "minque"]
PRIOR = np.array([2.0, 0.5, 1.0, 0.1])


class Design:
    def __init__(self, seed, n=16, k=2, width=3, mean="gls"):
        rng = np.random.default_rng(seed)
        columns = rng.normal(size=(n + 2, k + width)) * 0.5 + rng.normal(size=(n + 2, 1))
        self.X, self.W, self.n = columns[:, :k], columns[:, k:], n
        self.F, self.V = self.X[:n], self.W[:n]
        amplitudes = rng.normal(size=width) * rng.choice([0, 0.5, 2], width)
        self.y = self.F.sum(axis=1) + self.V @ amplitudes + rng.normal(size=n)
        self.dense = dense.Dense(
            self.X, lambda p: p[0] * np.eye(n + 2) + self.W * p[1:] @ self.W.T, n, mean
        )
        self.model, self.new = ks.FDSLRM(self.y, self.F, self.V), columns[n:]

    def forms(self, method):
        """The raw estimator's matrices, and the G of its normal equations."""
        n, X = self.n, np.hstack([self.F, self.V])
        if method in ("ne", "mne"):
            rows = (inv(X.T @ X) @ X.T)[self.F.shape[1] :]
            noise = (np.eye(n) - X @ inv(X.T @ X) @ X.T) / (n - X.shape[1])
            bias = method == "mne"
            return np.array([noise, *(np.outer(a, a) - bias * (a @ a) * noise for a in rows)]), None
        S = self.dense.S(PRIOR if method.startswith("min") else np.eye(4)[0])
        P = dense.projector(self.F, S)
        parts = np.array([np.eye(n), *(np.outer(v, v) for v in self.V.T)])
        moved = (P if method in ("mdoolse", "minque") else inv(S)) @ parts
        G = np.einsum("aij,bji->ab", moved, moved)
        return np.tensordot(inv(G), P @ parts @ P, 1), G

    def fit(self, method, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ks.EstimateWarning)
            return self.model.fit(
                method, **options, **({"prior": PRIOR} if "min" in method else {})
            )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", QUADRATIC)
def test_raw_and_non_negative(method, seed):
    d = Design(seed)
    forms, G = d.forms(method)
    raw = forms @ d.y @ d.y
    assert_allclose(d.fit(method, nonnegative=False).vcomp, raw, rtol=1e-8)
    held = d.fit(method).vcomp.to_numpy()
    if G is None:
        assert_allclose(held, np.maximum(raw, 0), rtol=1e-8)
    else:  # The conditions for the constrained minimum, which clipping does not meet.
        slope = G @ (held - raw) / np.abs(G @ raw).max()
        assert (held >= 0).all()
        assert (slope > -1e-9).all()
        assert_allclose(slope[held > 0], 0, atol=1e-9)


@pytest.mark.parametrize("mean", ["gls", "ols"])
@pytest.mark.parametrize("method", QUADRATIC)
def test_taylor_is_formula_5(method, mean):
    d, theta = Design(1, mean=mean), np.array([1.2, 0.4, 0, 2.0])
    res = d.fit(method, mean=mean)
    found = res.mse(d.new, method="taylor", at=dict(zip(res.vcomp.index, theta)))
    assert_allclose(found, d.dense.taylor(theta, d.forms(method)[0], -theta), rtol=1e-7)


@pytest.mark.parametrize("method", ["ne", "mne", "minque"])
def test_standard_errors_of_quadratic_forms(method):
    d = Design(2)
    res = d.fit(method)
    moved = d.forms(method)[0] @ d.dense.S(res.vcomp.to_numpy())
    table = res.vcomp_table()
    assert_allclose(table["std_err"], np.sqrt(2 * np.trace(moved @ moved, axis1=1, axis2=2)))
    assert (table["lower"] <= table["estimate"]).all()
    assert (table["estimate"] <= table["upper"]).all()


@pytest.mark.parametrize("method", ["mne", "doolse", "minque"])
@pytest.mark.parametrize("known", [{"sigma2": 0.9}, {"v2": 0.7}])
def test_partly_known_quadratic_estimators(method, known):
    d = Design(3)
    res = d.fit(method, vcomp=known, nonnegative=False)
    forms, G = d.forms(method)
    raw, found, free = (forms @ d.y @ d.y, res.vcomp.to_numpy(), ~res.vcomp.index.isin(known))
    assert res.vcomp[~free].to_dict() == known
    if G is None:
        plain = d.forms("ne")[0] @ d.y @ d.y
        assert_allclose(found[1::2], (plain - (plain - raw) * found[0] / raw[0])[1::2])
    else:
        assert_allclose((G @ found)[free], (G @ raw)[free])


@pytest.mark.parametrize("initial", ["reml", "NE"])
def test_eblup_ne(initial):
    d = Design(4)
    first = d.fit(initial)
    nu = first.vcomp.to_numpy()
    blup = nu[1:] * (d.V.T @ dense.projector(d.F, d.dense.S(nu)) @ d.y)
    assert_allclose(first.random_effects, blup, atol=1e-10)
    assert_allclose(first.fittedvalues, d.F @ first.params + d.V @ blup)
    res = d.fit("eblup-ne", initial=initial)
    assert_allclose(res.vcomp, [d.fit("ne").scale, *blup**2], atol=1e-10)
    assert res.vcomp_table()["std_err"].notna().all()
    with pytest.raises(ValueError, match="not a quadratic"):
        res.mse(d.new, method="taylor")


def dense_search(d, restricted, rng):
    """The best of many bounded searches, with sigma2 profiled out."""
    k, n = d.F.shape[1] * restricted, d.n

    def objective(x):
        S = np.eye(n) + d.V * np.expm1(x) @ d.V.T
        P = dense.projector(d.F, S)
        sigma2 = d.y @ P @ d.y / (n - k)
        seen = P if restricted else inv(S)
        slope = ((d.V.T @ P @ d.y) ** 2 / sigma2 - np.diag(d.V.T @ seen @ d.V)) * np.exp(x)
        return -dense.loglike(d.y, d.F, sigma2 * S, restricted), -slope / 2

    width = d.V.shape[1]
    starts = rng.exponential(1.5, (10, width)) * (rng.random((10, width)) < 0.6)
    return -min(minimize(objective, x, jac=True, bounds=[(0, 12)] * width).fun for x in starts)


@pytest.mark.parametrize("block", range(8))
def test_likelihood_is_no_lower_than_a_many_start_search(block, rng):
    for seed in range(25 * block, 25 * block + 25):
        d = Design(seed, n=10 + seed % 7, k=seed % 3, width=2 + seed % 5)
        for method in ("ml", "reml"):
            res = d.model.fit(method)
            assert res.converged
            assert_allclose(
                res.llf, dense.loglike(d.y, d.F, d.dense.S(res.vcomp.to_numpy()), method == "reml")
            )
            assert res.llf >= dense_search(d, method == "reml", rng) - 1e-7, seed


@pytest.mark.parametrize("known", [{}, {"sigma2": 0.9}, {"v2": 0.7}, {"v1": 0.0}])
@pytest.mark.parametrize("method", ["ml", "reml"])
def test_score_vanishes_or_points_outwards(method, known):
    d = Design(6)
    res = d.model.fit(method, vcomp=known)
    theta, free = res.vcomp.to_numpy(), ~res.vcomp.index.isin(known)
    score = dense.derivative(
        lambda p: dense.loglike(d.y, d.F, d.dense.S(p), method == "reml"), theta
    )
    assert_allclose(score[free & (theta > 0)], 0, atol=1e-6)
    assert (score[free & (theta == 0)] < 0).all()
    assert res.vcomp_table()["at_bound"].tolist() == (free & (theta == 0)).tolist()


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_profile_intervals_cut_the_likelihood_at_the_right_height(method):
    d = Design(2)
    res = d.model.fit(method)
    for name, row in res.vcomp_table(alpha=0.1).iterrows():
        for limit in row[["lower", "upper"]]:
            drop = 2 * (res.llf - d.model.fit(method, vcomp={name: limit}).llf)
            if limit:
                assert_allclose(drop, stats.chi2.ppf(0.9, 1), rtol=1e-5)
            else:
                assert drop < stats.chi2.ppf(0.9, 1)


@pytest.mark.parametrize("method", ["mne", "doolse", "minque"])
def test_chance_of_a_negative_estimate_on_any_design(method, rng):
    d, theta = Design(1), np.array([1.0, 0.3, 0.0, 1.0])
    res = d.fit(method)
    y = rng.normal(size=(20000, d.n)) @ np.linalg.cholesky(d.dense.S(theta)).T
    share = (((y @ d.forms(method)[0]) * y).sum(axis=2) < 0).mean(axis=1)[1:]
    at = dict(zip(res.vcomp.index, theta))
    assert_allclose(res.prob_negative(method, at), share, atol=4 * 0.5 / np.sqrt(20000))
    assert (res.prob_negative("ne", at) == 0).all()


@pytest.mark.parametrize("n", [24, 22])
def test_tied_variances(n, rng):
    t = np.arange(1, n + 1)
    V = waves(t, 8, 4, 2)[:, :5]
    y = V @ [2, 1, -1, 0.5, 1] + rng.normal(size=n)
    random = "harmonic(step, 8) + harmonic(step, 4, 2)"
    res = ks.FDSLRM.from_formula("y ~ 1", {"y": y}, re_formula=random, tied=True).fit()
    assert list(res.vcomp.index) == [
        "sigma2",
        "harmonic(step, 8)",
        "harmonic(step, 4)",
        "cos(step, 2)",
    ]

    def loglike(p):
        return dense.loglike(
            y, np.ones((n, 1)), p[0] * np.eye(n) + V * p[[1, 1, 2, 2, 3]] @ V.T, True
        )

    assert_allclose(dense.derivative(loglike, res.vcomp), 0, atol=1e-6)
    shuffled = ks.FDSLRM(y, None, V[:, [0, 2, 1, 4, 3]], tied=True)
    assert_allclose(shuffled.fit().vcomp, res.vcomp, rtol=1e-7)
    squares = np.linalg.lstsq(np.column_stack([V, np.ones(n)]), y, rcond=None)[0] ** 2
    assert_allclose(
        shuffled.fit("ne").vcomp.iloc[1:], [squares[:2].mean(), squares[2:4].mean(), squares[4]]
    )
    with pytest.raises(ValueError, match="no cosine and sine"):
        ks.FDSLRM(y, None, V[:, [0, 3]], tied=True)


def test_bounded_lies_between_plugin_and_both_of_its_bounds():
    d = Design(5)
    res = d.model.fit()
    found = res.get_prediction(d.new)
    X = np.hstack([d.F, d.V])
    fixed = res.scale * (np.eye(2) + d.new @ inv(X.T @ X) @ d.new.T)
    theta = res.vcomp.to_numpy()
    plugin = d.dense.mse(theta)
    assert found.method == "bounded"
    for gap in (
        found.cov() - plugin,
        fixed - found.cov(),
        plugin + d.dense.g3(theta, True) - found.cov(),
    ):
        assert np.linalg.eigvalsh(gap).min() > -1e-8


@pytest.mark.parametrize("variance", [0.0, 0.05, 50.0])
def test_bounded_is_the_lesser_bound_for_one_amplitude(variance):
    d = Design(5, width=1)
    X, theta = np.hstack([d.F, d.V]), np.array([1.0, variance])
    fixed = 1 + np.diag(d.new @ inv(X.T @ X) @ d.new.T)
    expected = np.minimum(fixed, np.diag(d.dense.mse(theta) + d.dense.g3(theta, True)))
    assert_allclose(
        d.model.fit().mse(d.new, method="bounded", at={"sigma2": 1, "v1": variance}),
        expected,
        rtol=1e-7,
    )


def test_signal_and_trend():
    d = Design(2)
    res = d.model.fit()
    observed, signal, trend = (
        res.get_prediction(d.new, which=w, method="plugin") for w in ("observed", "signal", "trend")
    )
    assert_allclose(signal.predicted_mean, observed.predicted_mean)
    assert_allclose(signal.cov(), observed.cov() - res.scale * np.eye(2))
    assert_allclose(trend.predicted_mean, d.X[d.n :] @ res.params)
    assert_allclose(trend.cov(), d.X[d.n :] @ res.cov_params() @ d.X[d.n :].T)
    first = res.get_prediction(np.eye(1, 5), which="trend", method="kackar-harville")
    assert_allclose(
        np.diff(first.conf_int())[0] / first.se, np.diff(res.conf_int())[0] / res.bse[0]
    )


def test_an_invalid_estimate_names_the_component_and_the_way_out():
    d = Design(0)
    with pytest.warns(ks.EstimateWarning, match="negative"):
        res = d.model.fit("mne", nonnegative=False)
    name = res.vcomp.idxmin()
    for use in (
        lambda: res.params,
        lambda: res.bse,
        lambda: res.llf,
        lambda: res.forecast(2, d.new),
        res.simulate,
    ):
        with pytest.raises(ValueError, match=f"{name}.*leave out nonnegative=False"):
            use()
    assert "not a valid covariance" in str(res.summary())
    assert res.history["llf"].isna().all()
    ordinary = d.fit("mne", nonnegative=False, mean="ols")
    assert_allclose(ordinary.params, np.linalg.lstsq(d.F, d.y, rcond=None)[0])


@pytest.mark.parametrize("method", [*QUADRATIC, "eblup-ne"])
def test_white_noise_estimators_refuse_correlated_noise(method, data):
    with pytest.raises(ValueError, match=f"'{method}' assumes white noise"):
        make("FDSLRM", data, cov=ks.AR1()).fit(method)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "minque", "prior": [1, 2]}, "value for each"),
        ({"method": "minque", "prior": {"sigma2": 1, "v1": -1}}, "negative"),
        ({"method": "eblup-ne", "initial": "x"}, "not an estimator"),
        ({"method": "reml", "nonnegative": False}, "no raw form"),
        ({"method": "ne", "prior": PRIOR}, "no option 'prior'"),
        ({"method": "moment"}, "'mdoolse'"),
        ({"mean": "wls"}, "'gls', 'ols'"),
        ({"vcomp": {"rho": 0.5}}, "'v1'"),
        ({"vcomp": {"sigma2": 0}}, "not positive"),
        ({"vcomp": {"sigma2": np.nan}}, "finite"),
        ({"vcomp": [1, 2]}, "map names"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Design(0).model.fit(**options)


def test_default_prior_does_not_depend_on_units():
    d = Design(2)
    scaled = ks.FDSLRM(d.y, d.F, 1000 * d.V).fit("minque").vcomp
    assert_allclose(scaled * [1, 1e6, 1e6, 1e6], d.model.fit("minque").vcomp, rtol=1e-7)
