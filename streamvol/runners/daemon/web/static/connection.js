// Requests to the daemon, and the event stream with its recovery.

import { remembered } from "./preferences.js";

const SILENCE_MS = 15_000; // Heartbeats come far more often, so this much silence is a dead connection.
const REQUEST_MS = 30_000;
const MAX_RETRY_MS = 5_000;
const GLIMPSE_MS = 10_000;
const SNAPSHOT = ["api/symbols", "api/pairs", "api/alerts/raised", "api/alerts?limit=100"];

export const session = remembered("sessionStorage", { token: "" });

/** The daemon answered, and said no. */
export class Refusal extends Error {
  constructor(status, reason) {
    super(reason);
    this.status = status;
  }
}

async function request(path, signal) {
  // A header holds bytes, so other characters go as their UTF-8.
  const token = String.fromCharCode(...new TextEncoder().encode(session.token));
  const response = await fetch(path, { signal, headers: token ? { Authorization: `Bearer ${token}` } : {} });
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.error ?? `HTTP status ${response.status}`);
}

export async function getJson(path) {
  return (await request(path, AbortSignal.timeout(REQUEST_MS))).json();
}

// EventSource can send no token, tell no status and notice no silence, so the page reads the stream itself.
async function* eventBatches(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const frames = (rest + chunk.value).split("\n\n");
    rest = frames.pop();
    yield frames.map((frame) => {
      const [name, data] = frame.split("\n");
      return [name.slice("event: ".length), JSON.parse(data.slice("data: ".length))];
    });
  }
}

async function followOnce({ opened, heard }) {
  const stop = new AbortController();
  let watchdog = setTimeout(() => stop.abort(), REQUEST_MS);
  document.addEventListener("visibilitychange", () => stop.abort(), { signal: stop.signal });
  try {
    // The stream opens first, so that nothing falls between the snapshot and its first event.
    const stream = await request("api/events?include=alert,retired,settled_jump", stop.signal);
    opened(...(await Promise.all(SNAPSHOT.map(getJson))));
    for await (const events of eventBatches(stream)) {
      clearTimeout(watchdog);
      watchdog = setTimeout(() => stop.abort(), SILENCE_MS);
      heard(events);
    }
  } finally {
    clearTimeout(watchdog);
    stop.abort();
  }
}

/** Until the tab is shown again, ask now and then for the raised alerts, which its title names. */
async function whileHidden({ glimpsed, lost }) {
  while (document.hidden) {
    const { promise, resolve } = Promise.withResolvers();
    setTimeout(resolve, GLIMPSE_MS);
    addEventListener("visibilitychange", resolve);
    await promise;
    removeEventListener("visibilitychange", resolve);
    if (document.hidden) await getJson("api/alerts/raised").then(glimpsed, () => lost(""));
  }
}

/**
 * Stay connected, and start from a fresh snapshot after each break. Returns if the token is refused.
 * A hidden tab lets go, since a browser has only six connections to a server for all its tabs.
 */
export async function follow({ connecting, opened, heard, glimpsed, lost }) {
  let failures = 0;
  const reopened = (...snapshot) => {
    failures = 0;
    opened(...snapshot);
  };
  for (;;) {
    await whileHidden({ glimpsed, lost });
    if (!failures) connecting();
    const error = await followOnce({ opened: reopened, heard }).catch((error) => error);
    if (error?.status === 401) return;
    if (document.hidden) continue;
    lost(error instanceof Refusal ? error.message : "");
    const delay = Math.min(500 * 2 ** failures++, MAX_RETRY_MS) * (0.5 + Math.random() / 2);
    await new Promise((resolve) => setTimeout(resolve, delay));
  }
}
