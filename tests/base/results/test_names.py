"""A user's names stay text in tables and pictures."""

import csv
import html
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kriging_sm as ks


@pytest.mark.parametrize("name", ["=1+1", "+a", "-1", "@a,b", " =a", "\t=a"])
def test_csv_names_are_inert_and_numbers_are_numbers(frame, name):
    res = ks.AR1Regression(-frame["y"].rename("=2+2"), frame[["x"]].set_axis([name], axis=1)).fit()
    out = res.summary(title="=title")
    for text in (out.as_csv(), "\n".join(table.as_csv() for table in out.tables)):
        rows = {row[0]: row[1:] for row in csv.reader(io.StringIO(text))}
        assert "'=title" in rows
        assert rows["Dep. Variable:"][0] == "'=2+2"
        assert_allclose(float(rows["'" + name.strip()][0]), res.params.iloc[0], atol=1e-4)
    assert "'=2+2" in out.tables[0].as_csv(colsep=";")


def test_each_table_escapes_names_once(frame):
    name = "<b>{x}&"
    res = ks.AR1Regression(frame["y"].rename(name), frame[["x"]].set_axis([name], axis=1)).fit()
    out, second = res.summary(title=name), res.summary2(title="<i>")
    for part in (out, *out.tables[:2], second, *second.tables[:2]):
        assert html.escape(name) in part._repr_html_()
        assert "<b>" not in part._repr_html_()
    assert "<caption>&lt;i&gt;</caption>" in second.as_html()
    assert r"\textless{}b$>$\{x\}\&" in out.tables[1].as_latex_tabular()
    assert name in str(out)


def test_every_plot_draws_names_as_they_are(frame, plt):
    name = "price_$ / cost_$"
    y = frame["y"].rename(name).set_axis(pd.date_range("2020", periods=40, name=name))
    res = ks.AR1Regression(y).fit()
    random = ks.FDSLRM(y, np.ones(40), pd.DataFrame({name: frame["x"].to_numpy()}, y.index)).fit()
    (variance,) = (key for key in random.vcomp.index if name in key)
    for fig in (
        res.plot_forecast(2),
        res.plot_diagnostics(),
        ks.graphics.plot_profile(random, variance),
        ks.graphics.plot_vcomp_distribution(random, 5, rng=0),
    ):
        fig.canvas.draw()
        assert any(name in ax.get_xlabel() for ax in fig.axes)
