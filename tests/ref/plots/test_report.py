import base64
import dataclasses
import subprocess
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from lvpca_ref import LVPCA, Curves, associate
from lvpca_ref._cli import main
from lvpca_ref._report import render_report

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")
FIXED = {"n_components": 1, "gamma": 0.1, "alpha": 0.0, "lam": 0.05}


class Page(HTMLParser):
    """The tags, the links, the words, and the words within each image."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.ids, self.images, self.words = set(), [], set(), {}, []
        self.feed(html)
        self.text = " ".join(self.words)

    def handle_starttag(self, tag, attributes):
        values = dict(attributes)
        self.tags.add(tag)
        self.ids.add(values.get("id"))
        self.links += [values[name] for name in ("src", "href") if name in values]
        if tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(values["src"].split(",")[1]))
            texts = svg.iter("{http://www.w3.org/2000/svg}text")
            self.images[values["alt"]] = ["".join(text.itertext()) for text in texts]

    def handle_data(self, data):
        self.words += data.split()


@pytest.fixture(scope="module")
def html(model, curves):
    return render_report(model, curves)


@pytest.fixture
def folder(tmp_path, model, html, sheet):
    model.save(tmp_path / "model.npz")
    (tmp_path / "report.html").write_text(html, encoding="utf-8")
    sheet[::-1].to_csv(tmp_path / "sheet.csv", index=False, sep=";", decimal=",")
    return tmp_path


def run(folder, *flags):
    arguments = ["associate", folder, folder / "sheet.csv", "--outcome", "y", *flags]
    return CliRunner().invoke(main, list(map(str, arguments)))


def test_the_page_has_every_figure_and_refers_to_nothing_outside(html, model):
    page = Page(html)
    assert len(page.images) == 10
    assert {"Tuning curves", "Scalp maps of the fixed effects"} < set(page.images)
    assert all(link.startswith("data:") or link[1:] in page.ids for link in page.links)
    assert not page.tags & {"script", "link", "iframe"}
    assert "Certified 4 of 4" in page.text
    assert f"{model.replicate_.solutions[1].upper_bound:.8g}" in page.words
    assert f"numpy {np.__version__}" in page.text
    assert "missing at random" not in page.text


def test_labels_stay_text_in_the_page_and_in_its_plots(curves, sheet):
    odd = ["<script>", "$x_1", r"$\frac{$", "=1+1", "_脳\x07"]
    subjects = [f"<i>${i}$" for i in range(30)]
    data = Curves(curves.values, subjects, odd, odd[:3], curves.times)
    model = LVPCA(**FIXED).fit(data)
    sheet = sheet.assign(id=subjects, sex=["$a$", "<script>$b$"] * 15)[1:]
    page = Page(render_report(model, data, associate(model, sheet, "y", "sex")))
    assert not page.tags & {"script", "i"}
    assert "<script>, $x_1" in page.text
    assert "no row in the covariates: <i>$0$" in page.text
    assert set(odd[:3]) < set(page.images["Components of the subject level"])
    assert {*odd[:4], "_脳 "} < set(page.images["Correlation between replicates"])
    assert "score:sex[T.<script>$b$]" in page.images["P-values of all scores"]
    assert not any("Scalp" in name for name in page.images)


def test_one_replicate_of_one_variate_gives_the_same_page_every_time_without_mne(tmp_path, curves):
    model = LVPCA(**FIXED).fit(curves.to_array()[:, :1, :1])
    model.save(tmp_path / "model.npz")
    script = (
        "import sys; sys.modules['mne'] = None\n"
        "from lvpca_ref import LVPCA; from lvpca_ref._report import render_report\n"
        "sys.stdout.buffer.write(render_report(LVPCA.load('model.npz')).encode())"
    )
    other = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    html = render_report(model)
    assert other.stdout.decode() == html, other.stderr
    page = Page(html)
    assert "Nothing was tuned" in page.text
    assert "Correlation between replicates" not in page.images


def test_the_page_says_how_much_of_unequal_grids_was_missing(curves):
    values = curves.values[:, :4, :20].copy()
    values[:6, 0] = np.nan  # 6 of 120 curves
    values[11:, 1, 3:6] = np.nan  # 57 of the other 114 * 20 points
    data = Curves(values, times=[np.arange(12.0), np.arange(8.0) ** 2])
    model = LVPCA(rho="independent", replicate_means=False, **FIXED).fit(data)
    page = Page(render_report(model, data))
    assert "5.0% of the subjects' replicates, and 2.5% of the points" in page.text
    assert "assumed to be missing at random" in page.text
    assert "assumed to be independent" in page.text
    assert "Fitted against observed curves" in page.images


def test_a_level_without_components_and_an_unconverged_solve_are_reported(curves):
    same = np.repeat(curves.to_array()[:, :1], 3, axis=1)
    model = LVPCA(rho="independent", **FIXED).fit(same)
    assert len(model.replicate_.components) == 0
    unproven = dataclasses.replace(model.subject_.solutions[0], converged=False, gap=0.25)
    object.__setattr__(model.subject_, "solutions", (unproven,))
    page = Page(render_report(model, same))
    assert "The replicate level has no components" in page.text
    assert "Certified 0 of 1" in page.text
    assert "0.25 1 NO" in page.text


def test_the_command_writes_the_table_and_adds_it_to_the_report(folder, html, associations):
    assert run(folder, "--correction", "group-bh").exit_code == 0
    result = run(folder, "--moderator", "sex", "--correction", "max-t", "--permutations", 999)
    assert "score: 1 of 12 significant" in result.stdout
    written = pd.read_csv(folder / "associations.csv").fillna({"replicate": ""})
    pd.testing.assert_frame_equal(written, associations, check_dtype=False)
    page = Page((folder / "report.html").read_text(encoding="utf-8"))
    assert set(Page(html).images) < set(page.images)
    assert "Scalp maps of adjusted p-values: score:sex[T.M]" in page.images
    assert "y ~ score * sex" in page.text
    assert "adaptive group" not in page.text


def test_out_leaves_the_fit_alone_and_groups_come_from_a_file(folder, html, model, sheet):
    groups = dict(zip(model.replicates_, "aabbb", strict=True))
    pd.Series(groups, name="group").to_csv(folder / "groups.csv", index_label="replicate")
    flags = ["--correction", "group-bh", "--groups", folder / "groups.csv", "--covariate", "sex"]
    assert "Warning: Group BH" in run(folder, *flags, "--out", folder / "other.csv").stderr
    expected = associate(model, sheet, "y", None, groups, "group-bh", adjust_for="sex")
    written = pd.read_csv(folder / "other.csv")
    np.testing.assert_allclose(written["p_adjusted"], expected["p_adjusted"])
    assert (folder / "report.html").read_text(encoding="utf-8") == html
    assert not (folder / "associations.csv").exists()


def test_a_refused_command_writes_nothing_and_a_foreign_page_is_kept(folder):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for flags, message in [
        (["--moderator", "age"], "'age' is not a column"),
        (["--out", folder / "sheet.csv"], "would be overwritten"),
        (["--out", folder / "model.npz"], "would be overwritten"),
        (["--groups", folder / "sheet.csv"], "two columns"),
    ]:
        result = run(folder, *flags)
        assert (result.exit_code, message in result.stderr) == (2, True)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    (folder / "report.html").write_text("my notes")
    assert "left as it is" in run(folder).stderr
    assert (folder / "report.html").read_text() == "my notes"
