// The cluster's state: a badge in the header, and a row for each range.

import { byId, counted, element, number, say } from "./dom.js";

const TONES = { healthy: "good", up: "good", incomplete: "error", down: "error" };

export function describeRange({ low, high }) {
  if (!low) return high ? `below ${high}` : "everything";
  return high ? `${low} to below ${high}` : `from ${low}`;
}

export function showHealth(health) {
  say("health", health);
  byId("health").className = `badge ${TONES[health] ?? "warning"}`;
}

function drawServer({ address, state, trouble }) {
  const badge = element("span", `badge ${TONES[state] ?? "warning"}`, state);
  return element("div", "server", badge, ` ${address} `, element("span", "quiet", trouble));
}

function drawRow(shard, range, suffixes, servers) {
  const cells = [["", shard], ["range", range], ["number", suffixes], ["", ...servers]];
  return element("tr", "", ...cells.map((cell) => element("td", ...cell)));
}

let shown = "";

export function showShards(status) {
  const { ranges, servers } = status;
  showHealth(status.health);
  // Drawing again would drop the reader's selection.
  if (shown === (shown = JSON.stringify(status))) return;
  const others = new Set(servers);
  const rows = ranges.map((range) => {
    const own = servers.filter(
      (server) => range.serving.includes(server.address) || server.shard === range.shard,
    );
    own.forEach((server) => others.delete(server));
    const cell = own.map(drawServer);
    if (!range.serving.length) cell.unshift(element("span", "badge error", "not served"));
    return drawRow(range.shard, describeRange(range), number(range.suffixes), cell);
  });
  if (others.size) rows.push(drawRow("none", "", "", [...others].map(drawServer)));
  byId("ranges").replaceChildren(...rows);
  const served = ranges.filter((range) => range.serving.length).length;
  const up = servers.filter((server) => server.state === "up").length;
  say(
    "shards-summary",
    `${served} of ${counted(ranges.length, "range")} served · ` +
      `${up} of ${counted(servers.length, "server")} up`,
  );
  say("shards-trouble", status.trouble);
  byId("shards").hidden = false;
}

byId("health").addEventListener("click", () => (byId("shards").open = true));
