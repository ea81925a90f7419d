"""From the splits as they were given to those that a run uses, so that no score is inflated."""

import logging
import random
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence

from parser.datasets.corpus import Sentence, trees_of
from parser.datasets.overlap import FEW, MOST, TRAINING_DATA, is_short, sentence_key, share_among
from parser.datasets.splits import Data
from parser.errors import InputError
from parser.trees.punctuation import Keep
from parser.trees.tree import Tree

logger = logging.getLogger(__name__)

_HELD_OUT_SHARE = 0.05


def separate(
    data: Data,
    are_the_same: Callable[[str, str], bool],
    inherited: Collection[str],
    keep: Keep | None,
) -> Data:
    """Hold out dev data if there is none, and compare the splits by their sentences.

    A few in common are normal. More are left out of training. If most of dev is training data, its
    scores are called that. If most of test is, that is an `InputError`.

    Args:
        are_the_same: Whether two splits, by name, were given the same files.
        inherited: The keys of the sentences that the run's first model or its teachers learned.
        keep: For an induced grammar, which may see no punctuation, and all numbers as alike.
    """
    splits, sources, partial = dict(data.splits), dict(data.sources), data.partial
    if "dev" not in splits:
        count = int(_HELD_OUT_SHARE * len(whole := splits["train"]))
        splits |= {"train": whole[: -count or None], "dev": whole[-count:]}
        sources["dev"] = f"the last {_HELD_OUT_SHARE:.0%} of {sources['train']}"
        if count:
            kind = "sentences" if keep else "trees"
            logger.info("No --dev: the last %d training %s are held out for it.", count, kind)

    def seen_as(words: Sequence[str]) -> Sequence[str]:
        return [keep.form(words[at]) for at in keep.by_spelling(words)] if keep else words

    held = {x: [seen_as(_words(s)) for s in splits[x]] for x in ("test", "dev") if x in splits}
    train = [(sentence_key(seen_as(_words(x))), x) for x in splits["train"]]
    marked = {place: sentence_key(tree.words) for place, tree in partial.items()}
    too_few = [x[:3] for x in splits["dev"]] == [x[:3] for x in splits["train"]]
    for name, sentences in held.items():
        learned = {*(key for key, _ in train), *marked.values()}
        share = share_among(learned, sentences)
        copies = {sentence_key(words) for words in sentences if not is_short(words)} & learned
        rest = [each for each in train if each[0] not in copies]
        earlier = share_among(inherited, map(_words, splits[name])) if inherited else 0.0
        is_own = are_the_same("train", name) or (name == "dev" and too_few) or share > MOST
        # The training data may also be only a part of this split.
        is_own = is_own or (share > FEW and len(rest) < MOST * len(train))
        if is_own or earlier > MOST:
            whose = TRAINING_DATA if is_own else "what an earlier model of this run learned"
            if name == "test":
                raise InputError(
                    f"the test set ({sources[name]}) is largely the same as {whose}, so its score "
                    "would be inflated. Keep the two apart, as `spanwise treebank split` does"
                )
            logger.warning("There is no dev data apart from %s: scores are training scores.", whose)
            sources[name] = TRAINING_DATA
            continue
        if share > FEW:
            kept = {place: key for place, key in marked.items() if key not in copies}
            count = len(train) + len(marked) - len(rest) - len(kept)
            logger.warning("%s training sentences are also in %s, and are left out.", count, name)
            train, marked = rest, kept
        elif copies:
            logger.info(
                "%s: %d sentences of over three words are also in train.", name, len(copies)
            )
        if earlier > FEW:
            sources[name] += f", {earlier:.0%} of which an earlier model of this run learned"
    if "test" in held and sources["dev"] != TRAINING_DATA:
        share = share_among(set(map(sentence_key, held["dev"])), held["test"])
        if (share := 1.0 if are_the_same("dev", "test") else share) > FEW:
            logger.warning("%.0f%% of the test set is also dev data.", 100 * share)
            sources["test"] += f", {share:.0%} of which is also dev data"
    return data._replace(
        splits={"train": [each for _, each in train], **{x: splits[x] for x in reversed(held)}},
        partial={place: partial[place] for place in marked},
        sources=sources,
    )


def learned_keys(data: Data) -> set[str]:
    """The keys of the sentences that a run on `data` learns from."""
    partial = (tree.words for tree in data.partial.values())
    return set(map(sentence_key, [*map(_words, data.splits["train"]), *partial]))


def of_size(data: Data, size: int) -> Data:
    """With a random sample of the training sentences. A larger one has all of a smaller one.

    Partly bracketed sentences stay whole beside the others.
    """
    train = [x for x in data.splits["train"] if x.allowed is None] or data.splits["train"]
    marked = [x for x in data.splits["train"] if x.allowed is not None and train[0].allowed is None]
    if size > (count := len(train)):
        raise InputError(f"--sizes: there are {count:,} training sentences, not {size:,}")
    if data.dev_is_seen:
        raise InputError("--sizes needs dev data that is apart from the training data")
    chosen = sorted(random.Random(0).sample(range(count), count)[:size])
    return data._replace(splits=data.splits | {"train": marked + [train[at] for at in chosen]})


def with_function_tags(data: Data, whole: Iterable[Tree]) -> Data:
    """With those of the uncut trees `whole` that are still training trees."""
    left, tagged = Counter(tuple(tree.words) for tree in trees_of(data.splits["train"])), []
    for tree in whole:
        if left[words := tuple(tree.words)] > 0:
            left[words] -= 1
            tagged.append(tree)
    return data._replace(tagged=tagged)


def _words(sentence: Sentence) -> Sequence[str]:
    return sentence.tokens or sentence.words
