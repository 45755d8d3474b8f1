/** The side panel's upper half: what is selected, and scaling it. */

/** @import { Note, Patch } from "./take.js" */
/** @import { View } from "./view.js" */
import { button, element, find, input, select, setText } from "./dom.js";
import { faster, withContrast, withLength, withVelocity } from "./edits.js";
import { LEFT_HAND, meanVelocity, pitchName, RIGHT_HAND, range } from "./take.js";

/** @param {View} view */
export function setUpSelection(view) {
  const { store } = view;
  const bars = [input("first-bar"), input("last-bar")];
  for (const [index, field] of bars.entries()) {
    field.addEventListener("change", () => {
      const typed = Math.round(field.valueAsNumber);
      if (Number.isNaN(typed)) return;
      const [first, last] = view.touchedBars ?? [typed, typed];
      view.selectBars(index ? [Math.min(first, typed), typed] : [typed, Math.max(last, typed)]);
      view.moveCursor(view.touchedQ?.[0] ?? 0);
      view.reveal(view.cursorQ);
    });
  }
  /** @type {[string, (note: Note) => boolean][]} */
  const parts = [
    ["left-hand", (note) => note.hand === LEFT_HAND],
    ["right-hand", (note) => note.hand === RIGHT_HAND],
    ["both-hands", () => true],
  ];
  for (const [id, wanted] of parts) {
    button(id).addEventListener("click", () => view.selectPart(wanted));
  }
  setUpTracks(view);

  /** @type {[string, string, (notes: Note[], factor: number) => Patch][]} */
  const scalings = [
    ["level", "velocity", (notes, factor) => withVelocity(notes, (n) => factor * n.velocity)],
    ["contrast", "contrast", withContrast],
    ["length", "length", (notes, factor) => withLength(notes, (n) => factor * n.lengthQ)],
    ["pace", "tempo", (_, factor) => faster(store.take, view.touchedQ ?? [0, view.endQ], factor)],
  ];
  for (const [id, label, scale] of scalings) {
    const slider = input(id);
    const patch = () => scale(view.notes, slider.valueAsNumber / 100);
    slider.addEventListener("input", () => {
      setText(`${id}-value`, `${slider.value}%`);
      store.preview(patch());
    });
    // A slider springs back, so that each use scales what is there.
    slider.addEventListener("change", () => {
      store.edit(label, patch());
      slider.value = "100";
      setText(`${id}-value`, "100%");
    });
  }
}

/** @param {View} view */
function setUpTracks(view) {
  const { piece, take } = view.store;
  const menu = select("track");
  const played = [...new Set(take.notes.map((note) => note.track))].sort((a, b) => a - b);
  for (const track of played) {
    menu.add(new Option(`${track + 1}  ${piece.tracks[track]}`, String(track)));
  }
  element("track-row").hidden = played.length < 2;
  menu.addEventListener("change", () => {
    view.selectPart((note) => note.track === Number(menu.value));
    menu.value = "";
  });
}

/** @param {View} view */
export function showSelection(view) {
  const { shown } = view.store;
  const notes = shown.notes.filter((note) => view.selected.has(note.id));
  const bars = view.touchedBars;
  for (const [index, field] of [input("first-bar"), input("last-bar")].entries()) {
    field.max = String(view.barsQ.length - 1);
    if (document.activeElement !== field) field.value = String(bars?.[index] ?? "");
  }
  find("scaling", HTMLFieldSetElement).disabled = !notes.length;
  if (notes.length === 1) {
    const [{ pitch, velocity, onsetQ, lengthQ }] = notes;
    const ms = Math.round(1000 * (shown.seconds(onsetQ + lengthQ) - shown.seconds(onsetQ)));
    setText("summary", `${pitchName(pitch)} · velocity ${velocity} · ${ms} ms`);
  } else if (notes.length) {
    const [low, high] = range(notes, (note) => note.velocity);
    const mean = Math.round(meanVelocity(notes));
    setText("summary", `${notes.length} notes · velocity ${low}–${high}, mean ${mean}`);
  } else {
    setText("summary", "Drag over notes, or along the bar numbers.");
  }
}
