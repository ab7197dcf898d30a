// What the reader has chosen, kept between visits where the browser allows it.

/** Values by name in `localStorage` or `sessionStorage`, which throw where cookies are blocked. */
export function remembered(area, defaults) {
  const values = { ...defaults };
  try {
    Object.assign(values, JSON.parse(window[area].getItem("streamvol")));
  } catch {
    // The defaults stand.
  }
  return new Proxy(values, {
    set(_, name, value) {
      values[name] = value;
      try {
        window[area].setItem("streamvol", JSON.stringify(values));
      } catch {
        // The choice lasts until the page closes.
      }
      return true;
    },
  });
}

export const preferences = remembered("localStorage", {
  theme: "auto",
  utc: true,
  alertScope: "all",
  sort: "symbol",
  descending: false,
});
