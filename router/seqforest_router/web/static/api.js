// Calls to the router. The token lives only in this module, so a reload forgets it.

import { sentence } from "./dom.js";

let token = "";

export function useToken(value) {
  token = value;
}

export const hasToken = () => token !== "";

class Failure extends Error {
  constructor(message, status = 0, requestId = "") {
    super(sentence(message));
    Object.assign(this, { status, requestId });
  }
}

async function send(path, body, signal) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  if (body) headers["Content-Type"] = "application/json";
  const request = { method: body ? "POST" : "GET", body: JSON.stringify(body), headers, signal };
  const reply = await fetch(`api/${path}`, request).catch(() => {
    throw new Failure("The server cannot be reached. Check that it is running.");
  });
  if (reply.ok) return reply;
  const fields = await reply.json().catch(() => ({}));
  const message = fields.message || `The server answered with status ${reply.status}.`;
  throw new Failure(message, reply.status, fields.request_id);
}

function brokenOff(reply, what) {
  return () => {
    const requestId = reply.headers.get("X-Request-Id");
    throw new Failure(`${what} The server's log may have the cause.`, 0, requestId);
  };
}

export async function ask(path, body, signal) {
  const reply = await send(path, body, signal);
  return reply.json().catch(brokenOff(reply, "The answer broke off."));
}

// Saves the file only once all of it has come.
export async function download(question, signal, report) {
  const reply = await send("search", question, signal);
  let bytes = 0;
  const meter = new TransformStream({
    transform(chunk, output) {
      report((bytes += chunk.length));
      output.enqueue(chunk);
    },
  });
  const file = await new Response(reply.body.pipeThrough(meter))
    .blob()
    .catch(brokenOff(reply, "The download broke off, so nothing was saved."));
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([file], { type: "application/octet-stream" }));
  link.download = `hits.${question.format}`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
