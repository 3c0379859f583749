// The forms, and what they set going.

import { ask, download, hasToken, useToken } from "./api.js";
import { byId, counted, number, say } from "./dom.js";
import { showResults } from "./results.js";
import { showHealth, showShards } from "./shards.js";

const REFRESH_MS = 5000;
const FLANK = 8;
const ALPHABETS = {
  dna: ["DNA", "base", "FASTA, or one sequence a line. IUPAC codes match the bases they stand for."],
  protein: ["Protein", "residue", "FASTA, or one sequence a line."],
  text: ["Text", "byte", "One pattern a line. Case and spaces count."],
};

let info, running, shownQuestion;

function askForToken(failure) {
  const isNew = byId("sign-in").hidden;
  byId("sign-in").hidden = false;
  const note = "This server needs a token. The page keeps it only until it is closed or reloaded.";
  say("token-note", hasToken() || /certificate/.test(failure.message) ? failure.message : note);
  if (isNew) byId("token").focus();
}

function showInfo() {
  const [name, unit, note] = ALPHABETS[info.alphabet];
  say("index", `${name} · ${counted(info.records, "record")} · ${counted(info.symbols, unit)}`);
  say("text-note", `${note} Ctrl+Enter searches.`);
  byId("strand-field").hidden = info.alphabet !== "dna";
}

async function refresh() {
  try {
    const status = await ask("status");
    if (!byId("sign-in").hidden) byId("text").focus();
    byId("sign-in").hidden = true;
    showShards(status);
    if (status.generation && status.generation !== info?.generation) {
      info = await ask("info");
      showInfo();
    }
    say("trouble", "");
  } catch (failure) {
    const needsToken = failure.status === 401;
    if (needsToken) askForToken(failure);
    showHealth(needsToken ? "" : "unknown");
    say("trouble", needsToken ? "" : failure.message);
  }
}

async function keepFresh() {
  // Without a good token, each try would be a refusal in the server's log.
  if (!document.hidden && byId("sign-in").hidden) await refresh();
  setTimeout(keepFresh, REFRESH_MS);
}

// Runs one search or download at a time; a new one stops the one before.
async function run(doing, work) {
  running?.abort();
  const mine = (running = new AbortController());
  say("failure", "");
  say("progress", doing);
  byId("stop").hidden = false;
  try {
    await work(mine.signal);
  } catch (failure) {
    if (failure.status === 401) askForToken(failure);
    // So that the badge does not say healthy above the news of a lost shard.
    if (failure.status === 503) refresh();
    const id = failure.requestId && failure.status !== 400 ? ` (Request ${failure.requestId})` : "";
    if (!mine.signal.aborted) say("failure", failure.message + id);
  }
  if (running !== mine) return;
  say("progress", mine.signal.aborted ? "Stopped." : "");
  byId("stop").hidden = true;
}

async function search(signal) {
  byId("results").hidden = true;
  info ??= await ask("info", undefined, signal);
  showInfo();
  const question = { text: byId("text").value };
  if (info.alphabet === "dna") question.strand = byId("strand").value;
  if (!byId("errors").disabled) question[byId("kind").value] = byId("errors").valueAsNumber;
  const listing = { max_hits: byId("cap").valueAsNumber, partial: byId("partial").checked };
  const body = { ...question, ...listing, flank: FLANK, records: true };
  const answer = await ask("search", body, signal);
  showResults(answer, body, info.alphabet);
  shownQuestion = question;
  if (answer.missing.length) refresh();
}

function showKind() {
  byId("errors").disabled = byId("kind").value === "exact";
}

byId("search").addEventListener("submit", (event) => {
  event.preventDefault();
  run("Searching…", search);
});
byId("text").addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) byId("search").requestSubmit();
});
byId("kind").addEventListener("change", showKind);
byId("stop").addEventListener("click", () => running.abort());
for (const button of byId("downloads").children) {
  const report = (bytes) => say("progress", `Downloading… ${number(Math.floor(bytes / 1e6))} MB`);
  button.addEventListener("click", () => {
    const question = { ...shownQuestion, format: button.value };
    run("Downloading…", (signal) => download(question, signal, report));
  });
}
byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  const token = byId("token").value.trim();
  if (!/^[!-~]+$/.test(token)) {
    say("token-note", "A token has only ASCII letters, digits and punctuation. Copy it again.");
    return;
  }
  useToken(token);
  byId("token").value = "";
  say("failure", "");
  refresh();
});

showKind();
byId("text").focus();
keepFresh();
