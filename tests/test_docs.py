import re
from pathlib import Path
from urllib.parse import unquote

import matplotlib.pyplot as plt
import pytest

import bayesdeg as bd
from tests.browser import CHROMIUM, launched
from tests.shown import badly_shown

ROOT = Path(__file__).parent.parent
SITE = ROOT / "out/site"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("error::bayesdeg.ConvergenceWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(examples(page)), page.name, "exec"), made := {})
    plt.close("all")
    assert [path for name, one in made.items() if name != "__builtins__" for path in badly_shown(one, name, 1)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_page_is_in_the_contents_and_every_public_name_in_the_reference():
    contents = (ROOT / "docs/index.md").read_text(encoding="utf-8")
    pages = [*PAGES, *(ROOT / "notebooks").glob("*.ipynb")]
    assert [page.name for page in pages if f"{page.name})" not in contents] == ["index.md"]
    listed = re.findall(r":: bayesdeg\.(\S+)", "".join(page.read_text() for page in ROOT.glob("docs/reference/*.rst")))
    assert set(bd.__all__) - set(listed) == {"__version__"}


@pytest.mark.skipif(not (CHROMIUM and (SITE / "index.html").exists()), reason="needs chromium, and `make docs` first")
def test_the_site_has_no_errors_needs_no_network_and_fits_a_phone(tmp_path):
    with launched(tmp_path) as browser:
        browser.call("Emulation.setDeviceMetricsOverride", width=390, height=800, deviceScaleFactor=1, mobile=False)
        for page in [SITE / "README.html", *SITE.glob("docs/**/*.html"), *SITE.glob("notebooks/*.html")]:
            visit = browser.open(page)
            assert (visit.errors, [url for url in visit.requests if not url.startswith("file:")]) == ([], []), page
            assert browser.evaluate("document.documentElement.scrollWidth") <= 390, page
            links = browser.evaluate("[...document.links].filter(a => a.protocol == 'file:').map(a => a.pathname)")
            assert [link for link in set(links) if not Path(unquote(link)).exists()] == [], page
