"""The directive ``gallery``: a card for each notebook, with its title and one of its pictures.

The picture is the last, or the one that ``thumbnail`` numbers in the notebook's metadata.
"""

import nbformat
from docutils import nodes
from sphinx.util.docutils import SphinxDirective


class Gallery(SphinxDirective):
    """The cards of all notebooks."""

    def run(self):
        """Return a container of links."""
        cards = []
        paths = self.env.srcdir.glob("notebooks/*.ipynb")
        for path in sorted(paths, key=lambda path: int(path.name.partition("_")[0])):
            self.env.note_dependency(path)
            notebook = nbformat.read(path, as_version=4)
            title = notebook.cells[0].source.splitlines()[0].removeprefix("# ")
            shown = [x.get("data", {}) for cell in notebook.cells for x in cell.get("outputs", ())]
            pictures = [data["image/png"] for data in shown if "image/png" in data]
            picture = pictures[notebook.metadata.get("thumbnail", -1)].strip()
            cards.append(f"[![](data:image/png;base64,{picture}){title}](/notebooks/{path.name})")
        content = self.parse_text_to_nodes("\n\n".join(cards))
        return [nodes.container("", *content, classes=["gallery"])]


def setup(app):
    """Offer the directive to Sphinx."""
    app.add_directive("gallery", Gallery)
