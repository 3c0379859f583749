// A line for each record, with a tick wherever hits fall.

import { counted, element, named, number } from "./dom.js";

// Hits that begin in the same one of so many parts of a record share a tick.
const PARTS = 500;

const recordKey = (text, bytes) => (bytes ? `bytes ${bytes}` : `text ${text}`);

function ticksOf(record, places, hits) {
  const ticks = new Map();
  for (const place of places) {
    const { start, end, strand } = hits[place];
    const pieces = [[start, Math.min(end, record.length)]];
    if (end > record.length) pieces.push([0, end - record.length]);
    for (const [from, to] of pieces) {
      const key = strand + Math.floor((from / record.length) * PARTS);
      const tick = ticks.get(key) ?? { strand, from, to, place, count: 0 };
      tick.from = Math.min(tick.from, from);
      tick.to = Math.max(tick.to, to);
      tick.count++;
      ticks.set(key, tick);
    }
  }
  return ticks.values();
}

function drawTrack(record, places, hits, choose) {
  const track = element("div", "track");
  track.setAttribute("aria-hidden", "true");
  for (const { strand, from, to, place, count } of ticksOf(record, places, hits)) {
    const tick = element("span", `tick ${strand === "+" ? "forward" : "reverse"}`);
    tick.style.left = `${(100 * from) / record.length}%`;
    tick.style.width = `${(100 * (to - from)) / record.length}%`;
    tick.title = `${counted(count, "hit")} at ${number(from)}–${number(to)}`;
    tick.addEventListener("click", () => choose(place));
    track.append(tick);
  }
  return track;
}

// choose takes the place of a hit in hits. Returns the rows, and how many records have hits.
export function drawMap(records, hits, choose) {
  const placesIn = new Map();
  hits.forEach((hit, place) => {
    const key = recordKey(hit.sequence, hit.sequence_bytes);
    if (!placesIn.has(key)) placesIn.set(key, []);
    placesIn.get(key).push(place);
  });
  const rows = records.map((record) => {
    const places = placesIn.get(recordKey(record.name, record.name_bytes));
    const name = element("button", "link", named("", record.name));
    name.title = `${record.name} ${record.description}`.slice(0, 500);
    name.addEventListener("click", () => choose(places[0]));
    const length = `length ${number(record.length)}${record.circular ? ", circular" : ""}`;
    const facts = element("span", "quiet", `${counted(places.length, "hit")} · ${length}`);
    const label = element("div", "map-label", name, facts);
    return element("div", "map-row", label, drawTrack(record, places, hits, choose));
  });
  return { rows, recordCount: placesIn.size };
}
