"""Build the manual as a site in build/docs. Any warning is an error.

Run: make docs

The pages are written to be read as plain files, so they hold nothing for Sphinx. This copies them
to build/docs-source and adds the rest: menus from the tables of docs/index.md, a page for each
package's docstrings, and a page for each other file or folder that a link leads to.
"""

import json
import os
import re
import shutil
import sys
from pathlib import Path

from docs._site import reference

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
# Code comes first, so that what looks like a link inside it is left alone.
LINK = re.compile(r"(?s:```.*?```)|`[^`\n]*`|\]\((?!\w+:|#)(?P<target>[^)#\s]+)")
PICTURES = {".gif", ".jpg", ".png", ".svg"}
LANGUAGES = {".json": "json", ".py": "python", ".toml": "toml"}
REMOTE = re.compile(r"<(?:script|link|img|iframe)\b[^>]*\b(?:src|href)=\"((?:https?:)?//[^\"]*)")


class Source:
    """The folder that Sphinx reads. It mirrors the repository, with docs/index.md at the top."""

    def __init__(self, root, folder):
        self.root, self.folder, self._written = root, folder, set()
        self.front = root / "docs" / "index.md"
        self.pages = sorted([*root.glob("docs/*.md"), *root.glob("notebooks/*.ipynb")])

    def write(self):
        for page in self.pages:
            self.add(page)
        for package in reference.PACKAGES:
            self._save(Path("reference", f"{package}.rst"), reference.page(package))

    def place_of(self, path):
        relative = path.relative_to(self.root)
        if path == self.front:
            return Path("index.md")
        if path.is_dir():
            return relative / "index.md"
        kept = path.suffix in {".md", ".ipynb", *PICTURES}
        return relative if kept else relative.with_name(f"{path.name}.md")

    def add(self, path):
        """Writes the page of a file or folder, and of all that it links to. Gives its place."""
        if not path.exists():
            raise SystemExit(f"A page links to {path.relative_to(self.root)}, which is missing.")
        place = self.place_of(path)
        if path not in self._written:
            self._written.add(path)
            self._save(place, self._content(path))
        return place

    def _content(self, path):
        if path.suffix in PICTURES:
            return path.read_bytes()
        if path.suffix == ".ipynb":
            notebook = json.loads(path.read_text("utf-8"))
            for cell in notebook["cells"]:
                if cell["cell_type"] == "markdown":
                    cell["source"] = self._relinked("".join(cell["source"]), path)
            return json.dumps(notebook)
        if path == self.front:
            return self._relinked(path.read_text("utf-8"), path) + self._menus()
        if path == self.root / "docs" / "api.md":
            packages = [f"/reference/{package}" for package in reference.PACKAGES]
            listed = "\n## Parameters and examples\n" + _toctree(packages, ":maxdepth: 1")
            return self._relinked(path.read_text("utf-8"), path) + listed
        head = "" if path in self.pages else "---\norphan: true\n---\n"
        if path.suffix == ".md":
            return head + self._relinked(path.read_text("utf-8"), path)
        head += f"# {path.relative_to(self.root).as_posix()}\n\n"
        if path.is_dir():
            names = sorted(p.name for p in path.iterdir() if p.name[0] not in "._")
            return head + self._relinked("".join(f"- [`{n}`]({n})\n" for n in names), path / "-")
        return f"{head}````{LANGUAGES.get(path.suffix, 'text')}\n{path.read_text('utf-8')}````\n"

    def _relinked(self, text, page):
        def replace(match):
            if not match["target"]:
                return match[0]
            return "](/" + self.add((page.parent / match["target"]).resolve()).as_posix()

        return LINK.sub(replace, text)

    def _menus(self):
        """A menu for each heading of the front page. A page that it does not list joins one."""
        _, *parts = re.split(r"^## (.*)", self.front.read_text("utf-8"), flags=re.M)
        menus, unlisted = {}, set(self.pages) - {self.front}
        for heading, body in zip(parts[::2], parts[1::2]):
            menus[heading] = []
            for title, target in re.findall(r"^\| \[(.*?)\]\((.*?)\)", body, re.M):
                path = (self.front.parent / target).resolve()
                menus[heading].append(f"{title} <{self.place_of(path).with_suffix('').as_posix()}>")
                unlisted.discard(path)
        for path in sorted(unlisted):
            heading = "Tutorials" if path.suffix == ".ipynb" else "Guides"
            menus[heading].append(self.place_of(path).with_suffix("").as_posix())
        return "".join(
            _toctree(entries, ":hidden:", f":caption: {heading}")
            for heading, entries in menus.items()
        )

    def _save(self, place, content):
        path = self.folder / place
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())


def _toctree(entries, *options):
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def main():
    from sphinx.cmd.build import build_main

    source, site = ROOT / "build" / "docs-source", ROOT / "build" / "docs"
    for folder in (source, site):
        shutil.rmtree(folder, ignore_errors=True)
    Source(ROOT, source / "pages").write()
    folders = [source / "pages", site, "--conf-dir", HERE, "--doctree-dir", source / "doctrees"]
    if build_main([*map(os.fspath, folders), "--fail-on-warning", "--quiet"]):
        sys.exit("Sphinx reported the problems above.")
    for page in site.rglob("*.html"):
        for address in REMOTE.findall(page.read_text("utf-8")):
            sys.exit(f"{page.relative_to(ROOT)} loads {address}, but the site must work offline.")
    print("The site is in build/docs/index.html.")


if __name__ == "__main__":
    main()
