// A hit's query over the letters that it matched, with the differences marked.

import { element, number } from "./dom.js";

const MARKS = { same: "|", ambiguous: ":", mismatch: "×", insertion: "+", deletion: "−" };
const KINDS = { X: "mismatch", I: "insertion", D: "deletion" };
const CONTROLS = { 9: "⇥", 10: "↵" };
// The middle of a longer run of one kind is left out.
const LONGEST_RUN = 120;
const KEPT_OF_RUN = 20;
const encoder = new TextEncoder();

function bytesOf(hit, field) {
  const packed = hit[`${field}_bytes`];
  return packed
    ? Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0))
    : encoder.encode(hit[field]);
}

// A text index compares bytes, so each has a column, also within a character.
function symbol(byte) {
  if (byte >= 32 && byte < 127) return String.fromCharCode(byte);
  return CONTROLS[byte] ?? `\\x${byte.toString(16).padStart(2, "0")}`;
}

function alignedRuns(hit, pattern, alphabet) {
  const above = encoder.encode(pattern).values();
  const below = bytesOf(hit, "matched").values();
  const steps = [...hit.cigar.matchAll(/(\d+)([=XID])/g)];
  // The CIGAR follows the forward strand, and the letters read like the query.
  if (hit.strand === "-") steps.reverse();
  const runs = [];
  for (const [, count, step] of steps) {
    for (let done = 0; done < Number(count); done++) {
      const query = step === "D" ? "-" : symbol(above.next().value);
      const record = step === "I" ? "-" : symbol(below.next().value);
      const isSame = query === record || (alphabet === "dna" && "TUT".includes(query + record));
      const kind = KINDS[step] ?? (isSame ? "same" : "ambiguous");
      if (runs.at(-1)?.kind !== kind) runs.push({ kind, columns: [] });
      runs.at(-1).columns.push([query, MARKS[kind], record]);
    }
  }
  return runs;
}

function flank(hit, field, alphabet) {
  const letters = Array.from(bytesOf(hit, field), symbol);
  const shown = alphabet === "text" ? letters : letters.map((letter) => letter.toLowerCase());
  return { kind: "flank", columns: shown.map((letter) => ["", "", letter]) };
}

function shortened({ kind, columns }) {
  if (columns.length <= LONGEST_RUN) return [{ kind, columns }];
  const note = ` ${number(columns.length - 2 * KEPT_OF_RUN)} more `;
  return [
    { kind, columns: columns.slice(0, KEPT_OF_RUN) },
    { kind: "flank", columns: [["", note, ""]] },
    { kind, columns: columns.slice(-KEPT_OF_RUN) },
  ];
}

// Blocks of three lines, short enough to wrap as words do.
function* blocks({ kind, columns }) {
  for (let start = 0; start < columns.length; start += 4) {
    const part = columns.slice(start, start + 4);
    const width = (column) => Math.max(...column.map((cell) => cell.length));
    const line = (row) => part.map((column) => column[row].padEnd(width(column))).join("");
    const isPlain = kind === "same" || kind === "flank";
    yield element(
      isPlain ? "span" : "mark",
      kind,
      element("span", "query", line(0)),
      element("span", "marks", line(1)),
      element("span", "record", line(2)),
    );
  }
}

export function drawAlignment(hit, pattern, alphabet) {
  const runs = alignedRuns(hit, pattern, alphabet);
  const all = [flank(hit, "before", alphabet), ...runs, flank(hit, "after", alphabet)];
  const letters = element("div", "letters");
  for (const run of all.flatMap(shortened)) letters.append(...blocks(run));
  const node = element("div", "alignment", element("span", "sides", "query\n\nrecord"), letters);
  node.setAttribute("role", "img");
  node.setAttribute("aria-label", `Alignment ${hit.cigar}`);
  return node;
}
