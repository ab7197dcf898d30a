// The list of books. Their risk changes once a minute, so the page asks for it, and the stream names no holding.

import { Drawn, byId, element } from "./dom.js";
import { Fetched } from "./fetched.js";
import * as format from "./format.js";
import { show, state } from "./state.js";

export class BookList {
  #list = new Fetched();
  #drawn = new Drawn();
  #beats = 0;

  /** As in api/books. Null until that has answered. */
  get books() {
    return this.#list.value;
  }

  /** The heartbeat sets the pace. */
  hear(name) {
    this.#beats += name === "heartbeat";
  }

  render() {
    if (state.connection === "live") this.#list.want("books", "api/books", this.#beats);
    const books = this.books ?? [];
    const chosen = state.view === "book" && state.names[0];
    if (!this.#drawn.differs(JSON.stringify(books), chosen)) return;
    const body = byId("books").querySelector("tbody");
    const focused = [...body.rows].findIndex((row) => row.contains(document.activeElement));
    byId("books").hidden = !books.length;
    body.replaceChildren(...books.map((book) => rowOf(book, book.book === chosen)));
    body.rows[focused]?.querySelector("button").focus();
  }
}

function rowOf({ book, state: condition, risks: [risk], held, unpriced, notice }, isChosen) {
  const loss = condition === "warming_up" ? "Warming up" : `${format.money(risk.loss_99)} in ${format.horizon(risk.horizon_s)}`;
  const doubts = [unpriced && `${unpriced} unpriced`, notice && "message refused"].filter(Boolean);
  return element(
    "tr",
    { onclick: () => show("book", [book]), className: condition === "live" ? "" : "aged", ariaCurrent: isChosen },
    element("td", { title: book }, element("button", {}, book)),
    element("td", {}, loss + (condition === "stale" ? " (stale)" : "")),
    element("td", { className: doubts.length ? "doubt" : "" }, [format.fixed(held, 0), ...doubts].join(", ")),
  );
}
