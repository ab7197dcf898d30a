// Charts under a finger. A touch reads values while it lasts, and a drag zooms, unless the finger rested first.

const DRAG_PIXELS = 12;
const REST_MS = 400;

/** `point` hears of the finger's place on `plot`, or null once it has lifted. A drag becomes the plot's selection. */
export function followTouch(plot, point) {
  const { over } = plot;
  let press = null;
  const placeOf = ({ clientX }) => Math.max(0, Math.min(clientX - over.getBoundingClientRect().left, over.clientWidth));
  const select = (left, width, { done = false } = {}) => plot.setSelect({ left, width, top: 0, height: over.clientHeight }, done);

  over.addEventListener("pointerdown", (event) => {
    if (event.pointerType !== "touch") return;
    press = { left: placeOf(event), ms: event.timeStamp, zooms: null };
    point(press.left);
  });
  over.addEventListener("pointermove", (event) => {
    if (!press) return;
    const left = placeOf(event);
    const width = Math.abs(left - press.left);
    if (width > DRAG_PIXELS) press.zooms ??= event.timeStamp - press.ms < REST_MS;
    if (press.zooms) select(Math.min(left, press.left), width);
    point(left);
  });
  for (const name of ["pointerup", "pointercancel"]) {
    over.addEventListener(name, () => {
      if (!press) return;
      press = null;
      point(null);
      select(plot.select.left, name === "pointerup" ? plot.select.width : 0, { done: true });
    });
  }
  // Or the browser would follow a tap with a mouse that never leaves, and a rest with a menu.
  over.addEventListener("touchend", (event) => event.cancelable && event.preventDefault());
  over.addEventListener("contextmenu", (event) => press && event.preventDefault());
}
