// The buttons that choose the time shown. A view gets them by holding an element of the class `spans`.

import { element, setNotice } from "./dom.js";
import * as format from "./format.js";
import { SPANS, followSpan, state } from "./state.js";

export class SpanButtons {
  constructor(root) {
    const button = (span, label) => element("button", { value: span, onclick: () => followSpan(span) }, label);
    this.spans = [...SPANS].map(([span, { label }]) => button(span, label));
    this.back = element("button", { className: "back", onclick: () => followSpan() });
    root.append(this.back, ...this.spans);
  }

  render() {
    const { span, zoom } = state;
    for (const button of this.spans) button.ariaPressed = !zoom && button.value === span;
    const from = zoom && `${format.day(zoom.sinceMs)} ${format.clock(zoom.sinceMs, 5)}`;
    setNotice(this.back, zoom ? `From ${from} · Back to now` : "");
  }
}
