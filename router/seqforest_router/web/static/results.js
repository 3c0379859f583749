// The answer to a search: what it lacks, the map, and the hits a page at a time.

import { drawAlignment } from "./alignment.js";
import { byId, counted, element, listed, named, number, say, sentence } from "./dom.js";
import { drawMap } from "./map.js";
import { describeRange } from "./shards.js";

const PAGE_HITS = 50;
let answer, alphabet, first;

function drawHit(hit) {
  const query = answer.queries[hit.query];
  const place = element("div", "quiet", `${number(hit.start)}–${number(hit.end)}`);
  const strand = hit.strand === "+" ? "forward" : "reverse";
  if (alphabet === "dna") place.append(" · ", element("span", strand, strand));
  place.append(" · ", hit.distance ? counted(hit.distance, "difference") : "exact");
  const about = element("div", "about", named("name", hit.sequence), place);
  if (answer.queries.length > 1) about.append(element("div", "quiet", "for ", named("", query.name)));
  const row = element("li", "", about, drawAlignment(hit, query.pattern, alphabet));
  row.tabIndex = -1;
  return row;
}

function showPage(place) {
  first = place - (place % PAGE_HITS);
  const hits = answer.hits.slice(first, first + PAGE_HITS);
  const end = first + hits.length;
  byId("hits").replaceChildren(...hits.map(drawHit));
  byId("hits").start = first + 1;
  say("shown", `${number(first + 1)}–${number(end)} of ${number(answer.hits.length)}`);
  byId("pager").hidden = answer.hits.length <= PAGE_HITS;
  byId("previous").disabled = first === 0;
  byId("next").disabled = end === answer.hits.length;
  for (const key of byId("legend").children) {
    key.hidden = !byId("hits").querySelector(`mark.${key.className}`);
  }
}

function goTo(place) {
  showPage(place);
  byId("hits").children[place - first].focus();
}

function describeCap(question, truncated) {
  if (!truncated.length) return "";
  const which = answer.queries.length > 1 ? ` for ${listed(truncated)}` : "";
  const [cause, remedy] = answer.full
    ? ["The answer is as large as one can be, so hits may be left out", "Download"]
    : [`Only the first ${counted(question.max_hits, "hit")} can be listed`, "Raise the cap, or download"];
  return `This list is capped. ${cause}${which}, and the map shows no others. ${remedy} them all.`;
}

function describeMissing() {
  if (!answer.missing.length) return "";
  const shards = answer.missing.map((lost) => `shard ${lost.shard} (${describeRange(lost)})`);
  return `Partial results: no answer came from ${shards.join(", ")}, so any query may lack hits.
    A download needs all the shards.`;
}

export function showResults(given, question, indexAlphabet) {
  [answer, alphabet] = [given, indexAlphabet];
  const { hits, queries, cost } = answer;
  const truncated = queries.filter((query) => query.truncated).map((query) => query.name);
  const isPartial = answer.missing.length > 0;
  const { rows, recordCount } = drawMap(answer.records, hits, goTo);

  let summary = isPartial ? "No hits in the shards that answered" : "No hits";
  if (hits.length) {
    const start = truncated.length || isPartial ? "At least " : "";
    summary = `${start}${counted(hits.length, "hit")} in ${counted(recordCount, "record")}`;
  }
  byId("results").hidden = false;
  say("summary", summary);
  const asked = counted(queries.length, "query", "queries");
  const time = `${number(Number((cost.seconds * 1000).toPrecision(2)))} ms`;
  const work = `${counted(cost.shards_asked, "shard")} asked · ${counted(cost.page_reads, "page")} read`;
  say("cost", `${asked} · ${time} · ${work} · generation ${answer.generation}`);
  say("capped", describeCap(question, truncated));
  say("warnings", answer.warnings.map(sentence).join("\n"));
  say("missing", describeMissing());

  const found = new Set(hits.map((hit) => hit.query));
  const absent = queries.filter((query, place) => !found.has(place) && !query.truncated);
  const tellsAbsent = hits.length && absent.length && !isPartial;
  say("absent", tellsAbsent ? `No hits for ${listed(absent.map((query) => query.name))}.` : "");

  byId("found").hidden = !hits.length;
  byId("downloads").hidden = !hits.length || isPartial;
  byId("strand-legend").hidden = alphabet !== "dna";
  byId("map").replaceChildren(...rows);
  const isCut = recordCount > rows.length;
  say("map-note", isCut ? `The map has the ${rows.length} records with the most hits.` : "");
  showPage(0);
}

byId("previous").addEventListener("click", () => goTo(first - PAGE_HITS));
byId("next").addEventListener("click", () => goTo(first + PAGE_HITS));
