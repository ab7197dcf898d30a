// Small helpers for the document. Text only ever enters it as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** Writing the same text again would cost a layout and lose the reader's selection. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Show `text` in `node`, or hide the node if there is none. */
export function setNotice(node, text) {
  setText(node, text);
  node.hidden = !text;
}

/** Remembers what a part was last drawn from. */
export class Drawn {
  #from = [];

  /** Whether any of these is not what it was at the last call. */
  differs(...from) {
    const differs = from.some((each, i) => each !== this.#from[i]);
    this.#from = from;
    return differs;
  }
}

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
