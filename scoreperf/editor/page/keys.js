/** The keyboard. The dialog in editor.html lists the same keys. */

/** @import { Clipboard } from "./bars.js" */
/** @import { Note, Patch } from "./take.js" */
/** @import { Takes } from "./takes.js" */
/** @import { View } from "./view.js" */
import { button, element, find } from "./dom.js";
import { higher, later, laterWithPedal, longer, louder } from "./edits.js";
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
  view.strike(next);
  view.reveal(next.onsetQ);
}

/** @param {Takes} takes @param {Clipboard} clipboard @returns {Record<string, () => unknown>} */
function commands(takes, clipboard) {
  const { store, view, transport } = takes;
  /** @param {() => unknown} step */
  const inTurn = (step) => () => store.inTurn(step);
  /** @param {string} label @param {(notes: Note[]) => Patch} patch */
  const edit = (label, patch) =>
    inTurn(() => view.notes.length && store.nudge(label, patch(view.notes)));
  /** @param {Note[]} notes @param {number} timeS */
  const quarters = (notes, timeS) => timeS / store.take.tempo.at(notes[0].onsetQ);
  /** @param {number} side */
  const sideways = (side) => () => {
    /** @param {Note[]} notes */
    const moved = (notes) => {
      const spanQ = view.wholeBars && view.touchedQ;
      const byQ = quarters(notes, side * NUDGE_S);
      return spanQ ? laterWithPedal(store.take, notes, spanQ, byQ) : later(notes, byQ);
    };
    if (view.notes.length) return edit("timing", moved)();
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
    "ctrl+c": inTurn(() => clipboard.copy()),
    "ctrl+x": inTurn(() => clipboard.cut()),
    "ctrl+v": inTurn(() => clipboard.paste()),
    delete: inTurn(() => clipboard.remove()),
    backspace: inTurn(() => clipboard.remove()),
    "shift+delete": inTurn(() => clipboard.removeNotes()),
    "shift+backspace": inTurn(() => clipboard.removeNotes()),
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

/** Whether a key is for the field that has the focus. @param {EventTarget | null} target @param {string} name */
function isForField(target, name) {
  const isMoving = /arrow|home|end|page/.test(name);
  if (target instanceof HTMLButtonElement) return name === " ";
  if (target instanceof HTMLSelectElement) return !/^ctrl\+(shift\+)?[zys]$/.test(name);
  if (!(target instanceof HTMLInputElement)) return false;
  if (target.step === "any" && /^[.,]$/.test(name)) return true; // a decimal point
  return isMoving || /delete|backspace|ctrl\+[acvx]|^\+$/.test(name);
}

/** @param {Takes} takes @param {Clipboard} clipboard */
export function setUpKeys(takes, clipboard) {
  const byName = commands(takes, clipboard);
  const toTheNotes = () => element("timeline").focus();
  let isByKeyboard = false;
  addEventListener("keydown", (event) => {
    isByKeyboard = true;
    const { key, target } = event;
    const ctrl = event.ctrlKey || event.metaKey;
    const shift = event.shiftKey && (ctrl || key.length > 1); // "+" and "?" need it anyway
    const name = `${ctrl ? "ctrl+" : ""}${shift ? "shift+" : ""}${key.toLowerCase()}`;
    if (find("keys", HTMLDialogElement).open || event.altKey || isForField(target, name)) return;
    const isCommand = Object.hasOwn(byName, name);
    // Leaving a field makes what was typed in it count.
    if (target instanceof HTMLInputElement && (isCommand || key === "Enter")) toTheNotes();
    if (!isCommand) return;
    event.preventDefault();
    if (!(event.repeat && key === " ")) byName[name]();
  });
  // After the mouse has used a button, a slider or a menu, the keys go back to the notes.
  addEventListener("click", ({ target, detail }) => {
    if (detail && target instanceof Element && target.closest("button")) toTheNotes();
  });
  addEventListener("pointerup", ({ target }) => {
    if (target instanceof HTMLInputElement && target.type === "range") setTimeout(toTheNotes);
  });
  addEventListener("change", ({ target }) => {
    if (target instanceof HTMLSelectElement && !isByKeyboard) toTheNotes();
  });
  for (const type of ["keyup", "pointerdown"]) {
    addEventListener(type, () => {
      isByKeyboard = false;
    });
  }
}
