"""Tests of linear constraints, each on its own degrees of freedom."""

from __future__ import annotations

from functools import cached_property
from itertools import combinations
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.stats.contrast import (
    ContrastResults,
    MultiCompResult,
    WaldTestResults,
    t_test_multi,
)
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._arguments import check_alpha
from ..._typing import Array
from ..._warn import warn
from ...data.compat import LEAST_SQUARES_ONLY, NotAvailableError, sequential_terms
from ...estimation.averaged import AveragedTrend
from ...estimation.inference import joint_degrees, matching_degrees
from ...numerics.linalg import triangle
from .comparison import likelihood_ratio, refuse_in_anova
from .parameters import ResultsBase

_NORMAL = 1e15  # Degrees of freedom that stand in for infinity, which scipy's F lacks.
_INTEGRATED = (
    "The p-value is integrated over the covariance parameters, and does not follow from F and "
    "these degrees of freedom. For one that does, fit by REML with inference='satterthwaite'."
)


class AveragedContrast(ContrastResults):
    """t tests of `contrasts` of an `averaged` trend; NaN where `held` on a bound."""

    averaged: AveragedTrend
    contrasts: Array
    held: Array

    def conf_int(self, alpha: float = 0.05) -> Array:
        limits = self.averaged.interval(self.contrasts, check_alpha(alpha))
        return np.where(self.held[:, None], np.nan, limits)

    def summary(self, xname: Any = None, alpha: float = 0.05, title: str | None = None) -> Any:
        own = "Test for Constraints (p is integrated, and not from a t table)"
        return super().summary(xname, alpha, own if title is None else title)


class AveragedFTest(ContrastResults):
    """A joint test whose p-value is that of an averaged trend."""

    def summary(self, xname: Any = None, alpha: float = 0.05, title: str | None = None) -> str:
        return f"{super().summary(xname, alpha, title)}\n{fill(_INTEGRATED, 78)}"


class AveragedTermTests(WaldTestResults):
    """A table of such tests."""

    def __str__(self) -> str:
        return f"{super().__str__()}\n{fill(_INTEGRATED, 78)}"


class Hypotheses(ResultsBase):
    """t, Wald and likelihood ratio tests, and what ``anova_lm`` reads."""

    def _constraints(self, r_matrix: Any) -> tuple[Array, Array]:
        """For the m constraints R params = q: R, (m, k), and R params - q, (m,)."""
        if isinstance(r_matrix, pd.DataFrame | pd.Series):
            r_matrix = r_matrix.to_numpy()
        names = [str(name) for name in self._description.param_names]
        try:
            parsed = patsy.DesignInfo(names).linear_constraint(r_matrix)
        except (patsy.PatsyError, ValueError) as error:
            raise ValueError(
                f"The constraint cannot be read; the coefficients are {names}. {error}"
            ) from error
        return parsed.coefs, parsed.coefs @ self._params - parsed.constants[:, 0]

    def _foreign(self, cov_p: Any) -> bool:
        """Whether `cov_p` is a covariance other than this result's own."""
        return cov_p is not None and not np.array_equal(cov_p, self.cov_params())

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test each linear constraint, as in statsmodels.

        The p-values and intervals are of the same kind as `pvalues` and `conf_int`. With another
        covariance `cov_p` they are from a t on `df_resid` degrees. `use_t` is by default the
        result's own.
        """
        matrix, miss = self._constraints(r_matrix)
        if self._foreign(cov_p):
            errors = np.sqrt(self.cov_params(matrix, cov_p=cov_p).diagonal())
            degrees = np.full(len(matrix), float(self.df_resid))
        else:
            errors = self._errors(matrix)
            degrees = self._degrees(matrix)
        shared = {"effect": matrix @ self._params, "sd": errors}
        shared["df_denom"] = degrees[0] if len(degrees) == 1 else degrees
        if not (self.use_t if use_t is None else use_t):
            return ContrastResults(statistic=miss / errors, distribution="norm", **shared)
        if self._averages and not self._foreign(cov_p):
            test = AveragedContrast(t=miss / errors, **shared)
            test.averaged = self._averaged
            test.contrasts = matrix
            test.held = self._held(matrix)
            pvalues = self._averaged.pvalues(matrix, shared["effect"] - miss)
            test.pvalue = np.squeeze(np.where(test.held, np.nan, pvalues))
            return test
        return ContrastResults(t=miss / errors, **shared)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool | None = True,
    ) -> Any:
        """Test linear constraints jointly, as in statsmodels.

        Under REML the denominator's degrees of freedom are those of Fai and Cornelius
        (1996). Where `pvalues` are integrated, so is the test's p-value, which then does not
        follow from the statistic, and the printed test says so. `use_f` is by default the
        result's `use_t`. With ``scalar=False`` the statistic has shape (1, 1).
        """
        if invcov is not None and cov_p is not None:
            warn("cov_p has no effect beside invcov. Give only one of them.", ValueWarning)
        matrix, miss = self._constraints(r_matrix)
        rank = len(matrix)
        degrees = float(self.df_resid)
        pvalue = None
        if invcov is None and self._foreign(cov_p):
            invcov = np.linalg.inv(self.cov_params(matrix, cov_p=cov_p))
        if invcov is not None:
            statistic = float(miss @ np.asarray(invcov) @ miss)
        elif self._held(matrix).any():
            raise ValueError(
                "A parameter on its bound has no standard error to test by. Leave it out of "
                "the constraints, or widen the bounds."
            )
        else:
            root = self._trend_estimate.contrast_root(matrix)
            sizes = np.linalg.norm(root, axis=0)
            _, lengths, axes = np.linalg.svd(root / sizes, full_matrices=False)
            if (lengths > 1e-13).sum() < rank:
                raise ValueError("Some constraints follow from the others. Leave them out.")
            axes = axes / sizes
            statistic = float(((axes @ miss / lengths) ** 2).sum())
            degrees = joint_degrees(self._degrees(axes @ matrix))
            if self._averages:
                standard = axes / lengths[:, None]
                pvalue = self._averaged.joint_pvalue(
                    standard @ matrix,
                    standard @ (matrix @ self._params - miss),
                    df_constraints or rank,
                    degrees,
                )
        rank = rank if df_constraints is None else df_constraints
        shaped = statistic if scalar or scalar is None else np.array([[statistic]])
        if not (self.use_t if use_f is None else use_f):
            return ContrastResults(statistic=shaped, distribution="chi2", df_denom=rank)
        kind = ContrastResults if pvalue is None else AveragedFTest
        test = kind(F=shaped / rank, df_num=rank, df_denom=min(degrees, _NORMAL))
        if pvalue is not None:
            test.pvalue = np.float64(pvalue)
        return test

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> Any:
        """`wald_test` with the F distribution."""
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    def _all_but_constant(self) -> Array:
        """The constraints, (df_model, k), under which a linear trend is a constant."""
        if not self.k_constant:
            return self._identity
        linear_model = self._fit.linear_model
        k = len(linear_model.to_user)
        # The coefficients that give a column of ones, cleared of rounding errors.
        ones = linear_model.to_user @ linear_model.constant
        shares = np.abs(ones) * np.linalg.norm(linear_model.basis.backward[:k, :k], axis=0)
        ones[shares < 1e-9 * shares.max()] = 0
        first = np.argmax(shares > 1e-3 * shares.max())
        constraints = self._identity - np.outer(ones / ones[first], self._identity[first])
        return np.delete(constraints, first, axis=0)

    @cached_property
    def _overall_test(self) -> tuple[float, float]:
        if not (self._description.trend.linear and self.df_model):
            return np.nan, np.nan
        test = self.f_test(self._all_but_constant())
        return float(test.fvalue), float(test.pvalue)

    @property
    def fvalue(self) -> float:
        """The statistic of `f_test` for all of the trend but its constant.

        The constant may be implicit, as in ``y ~ 0 + C(month)``. It is NaN for a nonlinear trend,
        and where there is nothing to test.
        """
        return self._overall_test[0]

    @property
    def f_pvalue(self) -> float:
        """The p-value of the test of `fvalue`."""
        return self._overall_test[1]

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool | None = True,
    ) -> Any:
        """Test each term of the formula, or each coefficient, as in statsmodels.

        A parameter on its bound has no test, and its row is NaN.
        """
        design = self._description.design
        eye = self._identity
        terms = [(name, eye[j : j + 1]) for j, name in enumerate(self._description.param_names)]
        if design is not None:
            terms = [(term.name, eye[term.start : term.stop]) for term in design.terms]
        tests = [(name, rows) for name, rows in terms if len(rows) > skip_single]
        for part in [combine_terms] if isinstance(combine_terms, str) else combine_terms or ():
            found = [rows for name, rows in terms if part in str(name)]
            if not found:
                raise ValueError(f"No term's name contains {part!r}.")
            tests.append((part, np.vstack(found)))
        tests += extra_constraints or []
        table = pd.DataFrame(
            [self._term_test(rows, scalar) for _, rows in tests],
            index=[name for name, _ in tests],
            columns=["statistic", "pvalue", "df_constraint", "df_denom"],
        )
        if self.use_t:
            kind = AveragedTermTests if self._averages else WaldTestResults
            return kind(None, "F", None, table=table)
        return WaldTestResults(None, "chi2", None, table=table.drop(columns="df_denom"))

    def _term_test(self, r_matrix: Any, scalar: bool | None) -> tuple[Any, float, int, float]:
        """A row of `wald_test_terms`: the statistic, its p-value and both degrees of freedom."""
        matrix, _ = self._constraints(r_matrix)
        if self._held(matrix).any():
            return np.nan, np.nan, len(matrix), np.nan
        test = self.wald_test(r_matrix, scalar=scalar)
        return test.statistic, float(test.pvalue), len(matrix), test.df_denom

    def t_test_pairwise(
        self, term_name: str, method: Any = "hs", alpha: float = 0.05, factor_labels: Any = None
    ) -> Any:
        """Compare all pairs of levels of a categorical term, as in statsmodels."""
        design = self._description.design
        levels = {f.code: f.levels for f in design.factors if f.levels} if design else {}
        terms = {t.name: t for t in design.terms if t.name in levels} if design else {}
        if term_name not in terms:
            raise ValueError(
                f"{term_name!r} is not a categorical main effect of a linear formula. "
                f"This model has {list(terms)}."
            )
        term = terms[term_name]
        coding = term.parts[0][term_name]
        assert coding is not None  # The term is categorical.
        labels = levels[term_name] if factor_labels is None else factor_labels
        if len(labels) != len(coding):
            raise ValueError(f"factor_labels must have {len(coding)} entries.")
        pairs = list(combinations(range(len(coding)), 2))
        contrasts = np.zeros((len(pairs), len(self._params)))
        contrasts[:, term.start : term.stop] = [coding[j] - coding[i] for i, j in pairs]
        names = [f"{labels[j]}-{labels[i]}" for i, j in pairs]
        alpha = check_alpha(alpha)
        return MultiCompResult(
            result_frame=t_test_multi(self, contrasts, method, alpha, contrast_names=names),
            contrasts=contrasts,
            term=term_name,
            contrast_labels=names,
            term_encoding_matrix=coding,
        )

    @property
    def ssr(self) -> float:
        """The sum of the squares of `wresid`."""
        refuse_in_anova(self)
        fit = self._valid
        return float((fit.gls.rss + fit.gls.excess(fit.coefficients))[0]) * fit.unit

    @property
    def df_resid(self) -> Any:
        """Observations less coefficients, and less the groups' flat levels if there are such."""
        # A type 1 anova_lm gets those of each term, to come as near to f_test as an F can.
        spec = sequential_terms()
        count = super().df_resid
        if spec is None:
            return count
        rows = self._sequential()
        terms = spec.term_name_slices
        tests = [self.f_test(rows[terms[name]]) for name in terms if name != "Intercept"]
        own = [
            matching_degrees(test.fvalue, test.df_num, test.pvalue)
            if self._averages
            else test.df_denom
            for test in tests
        ]
        return np.array([*own, count])

    @property
    def effects(self) -> Array:
        """The whitened response along the trend's columns in turn, for ``anova_lm``."""
        self._fit.estimator.as_point(
            "Sequential sums of squares need one covariance, and 'bayes' averages over many. "
            "Use anova_lm with typ=2, or fit with method='reml'."
        )
        return self._sequential() @ self._params

    def _sequential(self) -> Array:
        """The triangular factor, (k, k), of the trend's whitened columns in their given order."""
        fit = self._valid
        linear_model = fit.linear_model
        k = linear_model.k
        if fit.mean == "ols" and (linear_model.p > k or not linear_model.solver.white):
            raise ValueError(
                "Sequential sums of squares need the GLS trend. Fit with mean='gls', or "
                "use anova_lm with typ=2."
            )
        trend = fit.gls.trend
        columns = fit.gls.upper[0, trend, trend] @ linear_model.basis.backward[:k, :k]
        hidden = linear_model.hidden  # Outliers come first.
        return triangle(np.roll(columns, hidden, axis=1))[hidden:, hidden:] * np.sqrt(fit.unit)

    def __getattr__(self, name: str) -> Any:
        if name in LEAST_SQUARES_ONLY:
            raise NotAvailableError(LEAST_SQUARES_ONLY[name])
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, int]:
        """Test a nested fit against this one by the likelihood ratio.

        Both must be fitted to the same series, and both by ML, or both by REML with the
        same trend. For b variances tested at zero, the p-value is that of a binomial
        mixture of chi-squares on ``df_diff - b`` to ``df_diff`` degrees of freedom.

        A part that `restricted` leaves out of a sum has its variances tested at zero, and its
        other parameters must be known in this fit. For a wandering part the mixture is an
        approximation. Against ``boxcox="auto"``, a power of 0 or 1, or no transform, is on the
        boundary too.

        Returns
        -------
        lr_stat, p_value, df_diff
        """
        return likelihood_ratio(self, restricted)
