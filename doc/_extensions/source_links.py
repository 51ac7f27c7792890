"""Lead the source links to the private modules that define the public names.

The package sets each name's ``__module__`` to itself, so viewcode cannot find them alone.
"""

import sys

from sphinx.application import Sphinx
from sphinx.pycode import ModuleAnalyzer


def defining_module(app: Sphinx, public_module: str, attribute: str) -> str | None:
    name = attribute.partition(".")[0]
    public = getattr(sys.modules.get(public_module), name, None)
    for module_name, module in list(sys.modules.items()):
        if module_name.startswith(f"{public_module}.") and vars(module).get(name, ...) is public:
            analyzer = ModuleAnalyzer.for_module(module_name)
            analyzer.find_tags()
            if name in analyzer.tags:
                return module_name
    return None


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("viewcode-follow-imported", defining_module)
    return {"parallel_read_safe": True}
