/** The keyboard. The dialog in editor.html lists the same keys. */

/** @import { Note, Patch } from "./take.js" */
/** @import { Takes } from "./takes.js" */
/** @import { View } from "./view.js" */
import { button, element, find } from "./dom.js";
import { higher, later, longer, louder, without } from "./edits.js";
import { save } from "./files.js";

const NUDGE_S = 0.01;
const LENGTHEN_S = 0.02;
const VELOCITY_STEPS = 2;
const ZOOM = 1.5;

/** Select the note after or before the selection, or the cursor. @param {View} view @param {number} side */
function selectNeighbour(view, side) {
  /** @param {Note} a @param {Note} b */
  const order = (a, b) => side * (a.onsetQ - b.onsetQ || a.pitch - b.pitch || a.id - b.id);
  const notes = view.store.take.notes.toSorted(order);
  const last = notes.findLastIndex((note) => view.selected.has(note.id));
  const next =
    last < 0 ? notes.find((n) => side * (n.onsetQ - view.cursorQ) >= 0) : notes[last + 1];
  if (!next) return;
  view.select([next]);
  view.reveal(next.onsetQ);
}

/** @param {Takes} takes @returns {Record<string, () => unknown>} */
function commands(takes) {
  const { store, view, transport } = takes;
  /** @param {string} label @param {(notes: Note[]) => Patch} patch */
  const edit = (label, patch) => () => view.notes.length && store.edit(label, patch(view.notes));
  /** @param {Note[]} notes @param {number} timeS */
  const quarters = (notes, timeS) => timeS / store.take.tempo.at(notes[0].onsetQ);
  /** @param {number} side */
  const sideways = (side) => () => {
    if (view.notes.length) return edit("timing", (n) => later(n, quarters(n, side * NUDGE_S)))();
    const bar = view.barAt(view.cursorQ + side * 1e-3);
    return transport.jump(view.barsQ[side > 0 ? bar : bar - 1]);
  };
  const fit = () => {
    view.fitPitches(view.notes.length ? view.notes : store.take.notes);
    view.show(...(view.touchedQ ?? [0, view.endQ]));
  };
  button("zoom-in").addEventListener("click", () => view.zoom(ZOOM));
  button("zoom-out").addEventListener("click", () => view.zoom(1 / ZOOM));
  button("fit").addEventListener("click", fit);
  button("help").addEventListener("click", () => find("keys", HTMLDialogElement).showModal());
  button("close-keys").addEventListener("click", () => find("keys", HTMLDialogElement).close());
  return {
    " ": () => transport.toggle(),
    l: () => transport.toggleLoop(),
    home: () => transport.jump(0),
    end: () => transport.jump(view.endQ),
    pageup: () => view.scrollTo(view.startQ - view.spanQ),
    pagedown: () => view.scrollTo(view.startQ + view.spanQ),
    "ctrl+z": () => store.travel("undo"),
    "ctrl+shift+z": () => store.travel("redo"),
    "ctrl+y": () => store.travel("redo"),
    "ctrl+s": () => save(store),
    "ctrl+a": () => view.select(store.take.notes),
    escape: () => view.select([]),
    arrowleft: sideways(-1),
    arrowright: sideways(1),
    "shift+arrowleft": edit("length", (notes) => longer(notes, quarters(notes, -LENGTHEN_S))),
    "shift+arrowright": edit("length", (notes) => longer(notes, quarters(notes, LENGTHEN_S))),
    arrowup: edit("pitch", (notes) => higher(notes, 1)),
    arrowdown: edit("pitch", (notes) => higher(notes, -1)),
    "shift+arrowup": edit("velocity", (notes) => louder(notes, VELOCITY_STEPS)),
    "shift+arrowdown": edit("velocity", (notes) => louder(notes, -VELOCITY_STEPS)),
    delete: edit("deletion", without),
    backspace: edit("deletion", without),
    ",": () => selectNeighbour(view, -1),
    ".": () => selectNeighbour(view, 1),
    "+": () => view.zoom(ZOOM),
    "=": () => view.zoom(ZOOM),
    "-": () => view.zoom(1 / ZOOM),
    f: fit,
    t: () => takes.another(),
    c: () => takes.flip(),
    "?": () => button("help").click(),
  };
}

/** @param {Takes} takes */
export function setUpKeys(takes) {
  const byName = commands(takes);
  addEventListener("keydown", (event) => {
    const { key, target } = event;
    const ctrl = event.ctrlKey || event.metaKey;
    const shift = event.shiftKey && (ctrl || key.length > 1); // "+" and "?" need it anyway
    const name = `${ctrl ? "ctrl+" : ""}${shift ? "shift+" : ""}${key.toLowerCase()}`;
    const inField = target instanceof HTMLInputElement || target instanceof HTMLSelectElement;
    const isOwnKey = inField && (name === "ctrl+a" || !(ctrl || key === " "));
    if (!Object.hasOwn(byName, name) || isOwnKey || event.altKey) return;
    if (find("keys", HTMLDialogElement).open) return;
    event.preventDefault();
    if (!(event.repeat && key === " ")) byName[name]();
  });
  // After the mouse has used a slider, the arrows go back to the notes.
  addEventListener("pointerup", ({ target }) => {
    if (target instanceof HTMLInputElement && target.type === "range") {
      setTimeout(() => element("timeline").focus());
    }
  });
}
