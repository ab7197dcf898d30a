// An answer of the daemon that a view keeps, and asks for again when it is out of date.

import { getJson } from "./connection.js";
import { changed } from "./state.js";

const RETRY_MS = 3_000;

export class Fetched {
  /** Null until it has come. */
  value = null;
  error = "";
  #subject = null;
  #asked = null;
  #busy = false;

  /** The old value stays while another `path` or `version` of the same `subject` is on its way. */
  want(subject, path, version) {
    if (subject !== this.#subject) [this.#subject, this.value, this.error] = [subject, null, ""];
    const question = JSON.stringify([subject, path, version]);
    if (this.#busy || question === this.#asked) return;
    [this.#busy, this.#asked] = [true, question];
    const keep = (value, error) => {
      this.#busy = false;
      if (subject === this.#subject) [this.value, this.error] = [value, error];
      else this.reset();
      changed();
    };
    getJson(path).then(
      (value) => keep(value, ""),
      (error) => {
        if (error.status !== 403) setTimeout(() => this.reset(), RETRY_MS);
        keep(null, error.status ? error.message : "the daemon did not answer");
      },
    );
  }

  reset() {
    this.#asked = null;
    changed();
  }
}
