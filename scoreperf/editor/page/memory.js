/** What the page was showing, kept by the browser through a reload. */

/** @import { Mixer } from "./mixer.js" */
/** @import { View } from "./view.js" */
import { isPressed, setPressed } from "./dom.js";

const VIEW_FIELDS = /** @type {const} */ ([
  "startQ",
  "pxPerQ",
  "lowPitch",
  "highPitch",
  "cursorQ",
  "panes",
  "tab",
  "isColouredByTrack",
]);
const SWITCHES = ["loop", "audition"];

/** Bring back what was shown, and keep it from now on. @param {View} view @param {Mixer} mixer */
export function remember(view, mixer) {
  const { store } = view;
  const key = `${store.piece.key} view`;
  const kept = JSON.parse(localStorage.getItem(key) ?? "null");
  if (kept) {
    for (const name of VIEW_FIELDS) Object.assign(view, { [name]: kept[name] ?? view[name] });
    for (const id of SWITCHES) setPressed(id, kept[id]);
    const ids = new Set(kept.selected);
    const notes = store.take.notes.filter(({ id }) => ids.has(id));
    view.select(notes, kept.layout === store.status.layout ? kept.bars : null);
    view.cursorQ = Math.min(view.cursorQ, view.endQ);
    view.scrollTo(view.startQ);
    mixer.muted = new Set(kept.muted);
    mixer.soloed = new Set(kept.soloed);
  }
  addEventListener("pagehide", () => {
    const shown = {
      ...Object.fromEntries(VIEW_FIELDS.map((name) => [name, view[name]])),
      ...Object.fromEntries(SWITCHES.map((id) => [id, isPressed(id)])),
      selected: [...view.selected],
      bars: view.bars,
      layout: store.status.layout,
      muted: [...mixer.muted],
      soloed: [...mixer.soloed],
    };
    localStorage.setItem(key, JSON.stringify(shown));
  });
}
