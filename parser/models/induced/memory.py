"""The memory that parsing with an induced grammar takes."""

# In numbers: a few copies of one block of the terms that a maximum is taken over.
_VITERBI_BLOCKS = 2**27


def grammar_memory(
    count: int,
    size: int,
    *,
    nonterminals: int,
    preterminals: int,
    words: int,
    factored: bool,
    shared: bool,
    viterbi: bool,
    trees: int,
) -> int:
    """Roughly the peak bytes for `count` sentences of `size` words.

    Args:
        words: The size of the vocabulary.
        factored: Whether the chart is a `FactoredCFG`, and not a `SentCFG`.
        shared: Whether all sentences have the same grammar.
        viterbi: Whether a maximum is taken by tensor operations. Unlike a sum, that is no matrix
            product, so its terms are in memory, a block at a time.
        trees: How many best or random trees each sentence gives, or 0.
    """
    symbols = nonterminals + preterminals
    rules = 2 * nonterminals * symbols if factored else nonterminals * symbols**2
    # The factors count the copies that are alive at once: scores, exponentials and gradients.
    grammar = 6 * rules + 3 * preterminals * words
    sentence = 8 * size * preterminals + 8 * size**2 * nonterminals
    if not factored:
        sentence += 8 * size * symbols * nonterminals + 2 * size**2 * nonterminals**2
    blocks = min(count * size * rules, _VITERBI_BLOCKS) if viterbi else 0
    # `Bracketings` has one sentence at a time, in float64.
    host = 2 * rules + nonterminals * (size**2 * (4 if factored else symbols) + size * trees)
    total = grammar * (1 if shared else count) + sentence * count + blocks
    return 4 * total + 8 * host * bool(trees)
