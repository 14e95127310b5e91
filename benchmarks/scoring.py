"""How the benchmarks of accuracy run a method on one series, and score its forecast."""

import warnings

import numpy as np

COLUMNS = ["mean", "lower95", "upper95", "lower80", "upper80"]
DIGITS = {"MASE": 3, "cover95": 1, "cover80": 1, "MSIS": 2}


def columns(mean, interval):
    """The `COLUMNS`, from a function that takes alpha to the two limits."""
    return np.column_stack([mean, interval(alpha=0.05), interval(alpha=0.2)])


def from_statsforecast(model, y, horizon):
    """The `COLUMNS` of one of statsforecast's models."""
    found = model.forecast(y, horizon, level=[80, 95])
    return np.column_stack([found[name] for name in ("mean", "lo-95", "hi-95", "lo-80", "hi-80")])


def attempt(call, horizon):
    """The `COLUMNS` that `call` returns, or NaN if it fails; its error; and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return call(), None, caught
        except (ValueError, ArithmeticError, RuntimeError, np.linalg.LinAlgError) as error:
            return np.full((horizon, len(COLUMNS)), np.nan), error, caught


def measures(past, future, season, forecast):
    """The measures of `DIGITS`, or NaN if the forecast is not finite. NaN in the data is a gap."""
    if not np.isfinite(forecast).all():
        return dict.fromkeys(DIGITS, np.nan)
    past, future = np.asarray(past, float), np.asarray(future, float)
    scale = np.nanmean(np.abs(past[season:] - past[:-season]))
    seen = ~np.isnan(future)
    y, (mean, lower, upper, lower80, upper80) = future[seen], forecast[seen].T
    outside = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
    return {
        "MASE": np.abs(y - mean).mean() / scale,
        "cover95": 100 * np.mean(outside == 0),
        "cover80": 100 * np.mean((lower80 <= y) & (y <= upper80)),
        "MSIS": np.mean(upper - lower + 2 / 0.05 * outside) / scale,
    }


def means(scores):
    """Of a frame with a row per series. Failures are counted, and left out of the means."""
    return {
        **{measure: round(scores[measure].mean(), digits) for measure, digits in DIGITS.items()},
        "failed": int(scores["MASE"].isna().sum()),
        "warned": int(scores["warned"].sum()) if "warned" in scores else "",
    }
