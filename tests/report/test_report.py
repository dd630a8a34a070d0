"""The page, from the command."""

import base64
import csv
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import stats

import bbsjax as bj
from bbsjax.cli.main import main

NAME, LABELS = '<img src=x onerror="alert(1)"> $\\frac$', ["<script>alert(1)</script>", "_{{ 7 * 7 }} $^$"]


def written(path, rows):
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    return str(path)


def text_of(page):
    return re.sub('base64,[^"]*', "", page.read_text("utf-8"))


def words_in_pictures(page):
    pictures = re.findall('base64,([^"]*)', page.read_text("utf-8"))
    return {text for picture in pictures for text in ElementTree.fromstring(base64.b64decode(picture)).itertext()}


def test_the_answer_comes_first_and_is_the_one_that_was_asked_for(x, tmp_path, capsys):
    data = written(tmp_path / "lives.csv", [["life (hours)"], *x[:, None]])
    asked = ["--model", "lognormal", "--level", "0.9", "--life", "5", "--time", "4", "--resamples", "199"]
    assert main(["report", data, *asked, "--out", str(tmp_path / "report.html")]) == 0
    out, stages = capsys.readouterr()
    life = re.search(r"With 90% confidence, the 5% life is at least (\S+) hours. The best estimate is (\S+) hours", out)
    share = re.search(r"With 90% confidence, at least (\S+)% of the units reach 4 hours", out)

    # The lognormal's exact bounds, from the noncentral t law.
    logs, root = np.log(x), np.sqrt(len(x))
    factor = stats.nct.ppf(0.9, len(x) - 1, stats.norm.ppf(0.95) * root) / root
    assert float(life[1]) == pytest.approx(np.exp(logs.mean() - factor * logs.std(ddof=1)), rel=0.03)
    assert float(life[2]) == pytest.approx(np.exp(logs.mean() + stats.norm.ppf(0.05) * logs.std()), rel=1e-3)
    t = (logs.mean() - np.log(4)) / logs.std(ddof=1) * root
    assert stats.nct.cdf(t, len(x) - 1, stats.norm.ppf(float(share[1]) / 100) * root) == pytest.approx(0.9, abs=0.05)

    assert re.findall(r"\d+ s  (\w+)", stages) == ["Fitting", "Testing", "Finding", "Drawing"]
    page = text_of(tmp_path / "report.html")
    order = [life[0], "<figure>", "No model", "<details>", "Method"]
    assert sorted(order, key=page.index) == order
    assert f"Lognormal: sigma = {logs.std():.3g}, scale = {np.exp(logs.mean()):.3g}" in words_in_pictures(
        tmp_path / "report.html"
    )
    assert not re.search(r"""(src|href)=["'](?!data:)|<script|\bnan\b|goodness_of_fit|quantile_interval""", page)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--level", "95"], "between 0.5 and 1"),
        (["--level", "0.9,0.95"], "one number"),
        (["--level", "0.999", "--resamples", "99"], "raise --resamples"),
        (["--life", "100"], "percentages between 0 and 100"),
        (["--life", "ten"], "percentages between 0 and 100"),
        (["--time", "-5"], "positive ages"),
        (["--time", "10,000"], "no thousands separator"),
        (["--time", ",".join(map(str, range(1, 12)))], "the limit is 10"),
        (["--model", "normal"], "is a law of lives"),
        (["--model", "weibul"], "weibull"),
    ],
)
def test_a_bad_question_is_named(options, message, capsys, tmp_path):
    assert main(["report", "adhesive", *options, "--out", str(tmp_path / "report.html")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "report.html").exists()


@pytest.mark.browser
def test_the_page_in_a_browser_keeps_names_as_text(browser, tmp_path):
    rows = zip(LABELS * 24, bj.datasets.load("adhesive"), strict=True)
    data = written(tmp_path / "a&amp;b.csv", [["lot", NAME], *rows])
    report = tmp_path / "report.html"
    options = ["--by", "lot", "--model", "weibull,lognormal", "--resamples", "39"]
    assert main(["report", data, *options, "--out", str(report)]) == 0
    assert {NAME, *LABELS} <= words_in_pictures(report)

    page, events = browser.new_page(offline=True), []
    for event in ("dialog", "pageerror", "console", "request"):
        page.on(event, events.append)
    for width, least in ((1280, 600), (360, 300)):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(report.as_uri())
        assert least < page.evaluate("document.images[0].naturalWidth && document.images[0].clientWidth") <= width
        assert "Anderson-Darling" not in page.inner_text("body")
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.title() == "Lifetime report: a&amp;b.csv"
    assert all(text in page.inner_text("body") for text in (*LABELS, "onerror", "Anderson-Darling"))
    assert {event.url for event in events} == {report.as_uri()}
