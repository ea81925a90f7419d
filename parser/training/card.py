"""The model card: a README.md with which a model folder can be uploaded to the hub as it is."""

import logging
from collections.abc import Mapping
from pathlib import Path

from parser import __version__
from parser.config.schema import Config
from parser.io.catalog import LICENCE
from parser.io.languages import LANGUAGES
from parser.io.outputs import OutputFolder
from parser.io.storage import MODEL
from parser.models.plugins import plugin_of
from parser.models.registry import model_class
from parser.report.estimates import FIGURE_NAMES
from parser.report.experiment_table import split_title
from parser.report.tables import markdown_table
from parser.training.runs import CARD
from parser.trees.english_only import is_other

logger = logging.getLogger(__name__)

_TEMPLATE = """\
---
library_name: spanwise
{language}tags:
- spanwise
- {tag}
---

# A `{kind}` parser

{origin} with spanwise {version}. `model.json` has the whole config. The folder holds only data,
and loading it runs no code from it.

```python
import spanwise

parser = spanwise.Parser.load("OWNER/NAME")  # The hub id of this model, or its folder.
print(parser.parse("{example}"))
```
"""


def write_card(
    out: Path,
    config: Config,
    origin: str,
    scores: Mapping[str, Mapping[str, float]],
    measured_on: Mapping[str, str] | None = None,
) -> None:
    """Write the card, unless the user has a README.md there. It names no local path.

    Args:
        origin: How the model was made, such as "Trained on 3,000 sentences".
        scores: The figures of each split.
        measured_on: Which trees each split had.
    """
    folder = OutputFolder(out)
    if not folder.is_free(CARD):
        logger.info("%s is left as it is, so there is no new model card.", out / CARD)
        return
    tag = (
        "dependency-parsing"
        if "dependencies" in model_class(config).can
        else "constituency-parsing"
    )
    code = config.text.language
    text = _TEMPLATE.format(
        language=f'language: "{code}"\n' if code else "",  # Quoted, or YAML takes `no` for false.
        tag=tag,
        kind=config.model,
        origin=origin,
        version=__version__,
        example=f"A sentence in {LANGUAGES[code]}." if is_other(code) else "The dog slept .",
    )
    if plugin := plugin_of(config.model):
        text += f"\nThis kind of model needs the plug-in `{plugin}`. Install or import it first.\n"
    if notices := [name for name in MODEL.saved_files(out) if f"{Path(LICENCE).stem}-" in name]:
        text += (
            "\nIt was made from another model, whose credit and terms still apply: see "
            f"{', '.join(f'[{name}]({name})' for name in notices)}.\n"
        )
    if keys := [key for key in FIGURE_NAMES if any(key in x for x in scores.values())]:
        sources = measured_on or dict.fromkeys(scores, "")
        rows = [
            [
                split_title(name, sources[name]),
                str(x["sentences"]),
                *(f"{x[key]:.2f}" if key in x else "" for key in keys),
                sources[name],
            ]
            for name, x in scores.items()
        ]
        header = ["Split", "Sentences", *(FIGURE_NAMES[key] for key in keys), "Measured on"]
        text += f"\n## Scores\n\n{markdown_table([header, *rows])}\n"
    folder.write(CARD, text.encode())
