"""What a bundled model carries beside its weights: its card, and its credit and terms."""

import json
import textwrap
from pathlib import Path
from typing import NamedTuple

from parser.io import hub
from parser.io.catalog import CARD, LICENCE
from parser.io.storage import MODEL
from parser.io.writing import write_lines


class Source(NamedTuple):
    """`terms` is the SPDX name of the weights' licence, and `notice` says what it asks."""

    credit: str
    terms: str
    notice: str


_CC_BY_SA = "https://creativecommons.org/licenses/by-sa/4.0/"
_ENGLISH = (
    "MASC (the American National Corpus project; Ide et al. 2008; CC BY 3.0 US) and GUM "
    "(Georgetown University; Zeldes 2017; CC BY-SA 4.0)"
)
_OPEN_TEXT = (
    "Wikipedia, as gathered in GAP (Webster et al. 2018) and WikiSplit (Botha et al. 2018); "
    "OneStopEnglish (Vajjala and Lučić 2018); Schema-Guided Dialogue (Rastogi et al. 2020); "
    "well-formed search questions (Faruqui and Das 2018); the corpora of Bing Liu, Nitin Jindal, "
    "Bo Pang and Lillian Lee; WordNet 3.0 (copyright 2006 by Princeton University); and the "
    "public domain, including novels as gathered in LitBank (Bamman et al. 2019)"
)
_ENGLISH_NOTICE = f"The weights are under CC BY-SA 4.0 ({_CC_BY_SA})."
SOURCES = {
    "en-base": Source(_ENGLISH, "CC-BY-SA-4.0", _ENGLISH_NOTICE),
    "en-small": Source(
        f"{_ENGLISH}, and model-labelled text from {_OPEN_TEXT}", "CC-BY-SA-4.0", _ENGLISH_NOTICE
    ),
    "es-base": Source(
        "AnCora 3.0.1 (University of Barcelona; Taulé, Martí and Recasens 2008)",
        "ODbL-1.0",
        "It contains information from AnCora, which is made available under the Open Database "
        "License (https://opendatacommons.org/licenses/odbl/), with its contents under the "
        "Database Contents License (https://opendatacommons.org/licenses/dbcl/). The weights are "
        "under the same terms.",
    ),
    "fr-base": Source(
        "the Sequoia treebank (Candito and Seddah 2012)",
        "LGPLLR",
        "The treebank, its use and the weights are covered by the Lesser General Public License "
        "For Linguistic Resources.",
    ),
    "id-base": Source(
        "the ICON treebank (AI Singapore)",
        "CC-BY-SA-4.0",
        f"The treebank and the weights are under CC BY-SA 4.0 ({_CC_BY_SA}).",
    ),
    "is-base": Source(
        "GreynirCorpus (Miðeind)",
        "CC-BY-4.0",
        "The treebank and the weights are under CC BY 4.0 "
        "(https://creativecommons.org/licenses/by/4.0/).",
    ),
    "nl-base": Source(
        "the Alpino treebank (University of Groningen; van der Beek et al. 2002)",
        "LGPL-2.1-only",
        "The treebank, its use and the weights are covered by the GNU Lesser General Public "
        "License, version 2.1.",
    ),
}
_CHANGES = (
    "The trees were converted and cleaned for training, and the model holds none of them. Their "
    "makers do not endorse it, and it comes with no warranty. The encoder, if it has one, is not "
    "included, and has its own licence."
)
# One copy of a Creative Commons licence ends in the footer of a web page.
_FOOTER = "\nFooter\n"


def add_card(folder: Path, f1: float, test_set: str, licence: Path | None = None) -> None:
    """The last step in bundling a model. It also compacts the manifest, and can be repeated.

    Args:
        folder: The finished model, in a folder of its name, such as `es-base`.
        f1: The score of this very model.
        test_set: What that was measured on, in a few words, such as "AnCora test".
        licence: The text of its treebank's licence.
    """
    source, saved = SOURCES[folder.name], MODEL.load(folder)
    config = saved.data["config"]
    if config.get("text", {}).get("language") != folder.name[:2]:
        raise ValueError(f"{folder}: text.language must be {folder.name[:2]!r}")
    notice = f"spanwise's model {folder.name} was trained on {source.credit}. {source.notice}"
    parts = [textwrap.fill(x, 100, break_on_hyphens=False) for x in (notice, _CHANGES)]
    parts += [licence.read_text("utf-8").partition(_FOOTER)[0].rstrip()] if licence else []
    saved.files[LICENCE] = ("\n\n".join(parts) + "\n").encode()
    MODEL.save(folder, saved)
    manifest = MODEL.read_manifest(folder)
    compact = json.dumps(json.loads(MODEL.manifest(folder).read_bytes()), separators=(",", ":"))
    MODEL.manifest(folder).write_text(compact + "\n")  # Over half of it was indentation.

    encoder = config["encoder"]["pretrained"] or None
    fetched = ["model.safetensors"]
    fetched += [] if any(x.startswith("tokenizer.") for x in saved.files) else ["tokenizer.json"]
    card = {
        "language": config["text"]["language"],
        "f1": round(f1, 2),
        "test_set": test_set,
        "weights": manifest["files"]["weights.safetensors"]["sha256"],  # Those that were scored.
        "credit": source.credit,
        "terms": source.terms,
        "encoder": encoder,
        "encoder_size": sum(_size(encoder, x) for x in fetched) if encoder else 0,
    }
    write_lines([json.dumps(card, indent=1, ensure_ascii=False)], folder / CARD, overwrite=True)


def _size(encoder: str, file: str) -> int:
    return (hub.cached(encoder, file) or hub.download(encoder, file)).stat().st_size
