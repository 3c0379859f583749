"""Two twins of SPINE that share no code with it: its definition, and the paper's chained ribs."""


def first_end(text, word):
    return text.find(word) + len(word)


def link(text, node):
    """The longest suffix that has ended before, and where it first did."""
    for length in range(node - 1, 0, -1):
        if (word := text[node - length : node]) in text[: node - 1]:
            return first_end(text, word), length
    return 0, 0


def ribs(text, node):
    """For each place that a node's strings go on to, the longest string that goes there."""
    labels, parents, found = {}, {}, []
    for length in range(link(text, node)[1] + 1 if node else 0, node + 1):
        for letter in set(text) - set(text[node : node + 1]):
            if (word := text[node - length : node] + letter) in text:
                labels[first_end(text, word), letter] = length
    for (target, letter), label in sorted(labels.items()):
        found.append((letter.encode(), target, label, parents.get(letter)))
        parents.setdefault(letter, label)
    return found


def matching_statistics(records, query):
    return [
        max(n for n in range(len(query) - at + 1) if any(query[at : at + n] in r for r in records))
        for at in range(len(query))
    ]


class ChainedSpine:
    """A node has one extension rib at most, and a rib knows its own by their parent label."""

    def __init__(self, text):
        self.text, self.links, self.ribs, self.extensions = text, [None, (0, 0)], {}, {}
        for new in range(2, len(text) + 1):
            self.links.append(self._append(new, text[new - 1]))

    def _chain(self, node, letter):
        """Return the target and label of a rib and its extensions, and the chain's last node."""
        own = [self.ribs[node, letter]]
        at, parent = own[0]
        while at in self.extensions:
            at, label, other = self.extensions[at]
            own += [(at, label)] * (other == parent)
        return own, at

    def _append(self, new, letter):
        above = self.links[new - 1]
        while above:
            node, length = above
            if self.text[node] == letter:
                return node + 1, length + 1
            if (node, letter) in self.ribs:
                own, last = self._chain(node, letter)
                for target, label in own:
                    if label >= length:
                        return target, length + 1
                self.extensions[last] = new, length, own[0][1]
                return own[-1][0], own[-1][1] + 1
            self.ribs[node, letter], above = (new, length), self.links[node]
        return 0, 0

    def __contains__(self, pattern):
        node = 0
        for length, letter in enumerate(pattern):
            if self.text[node : node + 1] == letter:
                node += 1
                continue
            own = self._chain(node, letter)[0] if (node, letter) in self.ribs else []
            if not (node := next((target for target, label in own if label >= length), 0)):
                return False
        return True
