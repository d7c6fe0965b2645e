"""Every link in the manual, and every page that a message names, leads somewhere."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def exists(page, anchor):
    if not (page.exists() and anchor):
        return page.exists()
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return anchor in {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_between_pages():
    links = [
        (page, name, anchor)
        for page in PAGES
        for name, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose(page))
    ]
    assert links
    assert not [
        f"{page.name}: {name}#{anchor}"
        for page, name, anchor in links
        if not exists(page.parent / name if name else page, anchor)
    ]


def test_the_readme_leads_to_every_page():
    assert not [page.name for page in PAGES[1:] if f"](docs/{page.name}" not in PAGES[0].read_text()]


def test_pages_that_messages_name():
    folders = [path.parent for path in ROOT.glob("*/__init__.py")]
    text = "".join(path.read_text() for folder in folders for path in folder.rglob("*.py"))
    named = set(re.findall(r"(docs/[\w-]+\.md)#?([\w-]*)", text))
    assert any(anchor for _, anchor in named)
    assert not [(name, anchor) for name, anchor in named if not exists(ROOT / name, anchor)]
